"""Two-phase Navier–Stokes flows with a moving interface and a known solution, and their convergence.

`MovingDrop` measures the error in space. `MovingLayers` is linear in space, so its error is all in time.
"""

import firedrake as fd
import numpy as np
from firedrake import as_vector, cos, div, dot, grad, sin, sym
from firedrake.petsc import PETSc

from firedrake_cutfem import FlowProblem, Fluid, Method, Simulation, Velocity

DENSITIES, VISCOSITIES = (2.0, 1.0), (1.0, 0.1)


class MovingDrop:
    """A disc that swirls as it travels, with a kink in the velocity and Laplace's jump in the pressure."""

    radius, surface_tension, end, walls = 0.45, 0.1, 0.25, (1, 2, 3, 4)

    def mesh(self, cells):
        return fd.RectangleMesh(cells, cells, 1, 1, originX=-1, originY=-1)

    def offset(self, x, t):
        return x - as_vector([0.6 * sin(t) - 0.1, 0.3 * t])

    def level_set(self, x, t):
        return self.radius**2 - dot(self.offset(x, t), self.offset(x, t))

    def velocity(self, x, t, side):
        r = self.offset(x, t)
        rate = 1 + 0.2 * cos(t) * sin(2 * self.level_set(x, t)) / VISCOSITIES[side]
        return as_vector([0.6 * cos(t), 0.3]) + rate * as_vector([-r[1], r[0]])

    def pressure(self, x, t, side):
        return sin(x[0] + t) * cos(x[1]) + side * self.surface_tension / self.radius


class MovingLayers:
    """Two sheared layers whose interface rises and falls through the mesh."""

    surface_tension, end, walls = 0.1, 1.0, (3, 4)

    def mesh(self, cells):
        return fd.PeriodicRectangleMesh(cells, cells, 2, 2, direction="x")

    def level_set(self, x, t):
        return x[1] - 0.3 * sin(2 * t) - 0.93

    def velocity(self, x, t, side):
        shear = 0.1 * sin(3 * t) / VISCOSITIES[side]
        return as_vector([shear * self.level_set(x, t) + 0.3 * sin(2 * t), 0.6 * cos(2 * t)])

    def pressure(self, x, t, side):
        return x[1] * sin(t)


def make_problem(flow, cells):
    mesh = flow.mesh(cells)

    def fluid(side):
        def force(x, t):
            t = fd.variable(t)
            u, p = flow.velocity(x, t, side), flow.pressure(x, t, side)
            inertia = DENSITIES[side] * (fd.diff(u, t) + dot(grad(u), u))
            return inertia + grad(p) - div(2 * VISCOSITIES[side] * sym(grad(u)))

        return Fluid(DENSITIES[side], VISCOSITIES[side], force)

    def velocity(x, t):
        return fd.conditional(flow.level_set(x, t) < 0, flow.velocity(x, t, 0), flow.velocity(x, t, 1))

    return FlowProblem(
        mesh,
        outer=fluid(0),
        inner=fluid(1),
        level_set=flow.level_set,
        surface_tension=flow.surface_tension,
        initial_velocity=velocity,
        boundaries=dict.fromkeys(flow.walls, Velocity(velocity, level_set=flow.level_set)),
    )


def velocity_error(flow, cells, steps, method):
    """In the L² norm at the end."""
    simulation = Simulation(make_problem(flow, cells), method)
    for _ in range(steps):
        simulation.step(flow.end / steps)
    cut, total = simulation.cut, 0.0
    for side, region in enumerate((cut.negative, cut.positive)):
        error = simulation.velocity[side] - flow.velocity(fd.SpatialCoordinate(cut.mesh), flow.end, side)
        total += fd.assemble(dot(error, error) * region.dx(degree=4))
    return total**0.5


def order(counts, errors):
    return -np.polyfit(np.log(counts), np.log(errors), 1)[0]


if __name__ == "__main__":
    meshes, steps = (8, 16, 32), (8, 16, 32)
    in_space = [velocity_error(MovingDrop(), cells, cells // 2, Method()) for cells in meshes]
    in_time = [velocity_error(MovingLayers(), 6, count, Method()) for count in steps]
    PETSc.Sys.Print(f"order {order(meshes, in_space):.2f} in space, {order(steps, in_time):.2f} in time")
