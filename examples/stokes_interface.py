"""A stationary Stokes interface problem with a known solution, and its convergence.

A disc or a ball of one fluid turns inside another whose viscosity is 1000 times as large. The velocity
has a kink at the interface and the pressure a jump. Run it with `python stokes_interface.py`.
"""

import numpy as np
from firedrake import (
    BoxMesh,
    RectangleMesh,
    SpatialCoordinate,
    as_vector,
    assemble,
    cos,
    div,
    dot,
    grad,
    sin,
    sqrt,
    sym,
)
from firedrake.petsc import PETSc

from firedrake_cutfem import FlowProblem, Fluid, Method, Simulation, Velocity

RADIUS = 0.55
VISCOSITIES = (1000.0, 1.0)


def level_set(x, t=0):
    return RADIUS**2 - dot(x, x)


def velocity(x, viscosity):
    """A swirl whose shear stress does not depend on the viscosity."""
    rate = 1 + sin(2 * level_set(x)) / viscosity
    return rate * as_vector([-x[1], x[0], 0][: len(x)])


def pressure(x, is_inner):
    return sin(x[0]) * cos(x[1]) + is_inner * (len(x) - 1) / RADIUS


def make_simulation(cells, dimension=2, method=None, solver_parameters=None):
    mesh = RectangleMesh(cells, cells, 2, 2) if dimension == 2 else BoxMesh(cells, cells, cells, 2, 2, 2)
    mesh.coordinates.dat.data[:] -= 1

    def fluid(is_inner):
        mu = VISCOSITIES[is_inner]
        return Fluid(
            1.0, mu, lambda x, t: grad(pressure(x, is_inner)) - div(2 * mu * sym(grad(velocity(x, mu))))
        )

    on_walls = Velocity(lambda x, t: velocity(x, VISCOSITIES[0]))
    problem = FlowProblem(
        mesh,
        outer=fluid(0),
        inner=fluid(1),
        level_set=level_set,
        surface_tension=1.0,
        curvature=(dimension - 1) / RADIUS,
        boundaries=dict.fromkeys(range(1, 2 * dimension + 1), on_walls),
        inertia=False,
    )
    return Simulation(problem, method or Method(time_degree=0), solver_parameters)


def velocity_error(simulation):
    """In the L² norm, over both fluids."""
    cut = simulation.cut
    x = SpatialCoordinate(cut.mesh)
    errors = [u - velocity(x, mu) for u, mu in zip(simulation.velocity, VISCOSITIES, strict=True)]
    sides = (cut.negative, cut.positive)
    return sqrt(sum(assemble(dot(e, e) * side.dx(degree=6)) for e, side in zip(errors, sides, strict=True)))


def main(meshes=(8, 16, 32), **choices):
    errors = []
    for cells in meshes:
        simulation = make_simulation(cells, **choices)
        simulation.solve_stationary()
        errors.append(velocity_error(simulation))
        PETSc.Sys.Print(f"{cells:4} cells a side: error {errors[-1]:.3e}")
    order = -np.polyfit(np.log(meshes), np.log(errors), 1)[0]
    PETSc.Sys.Print(f"order {order:.2f}")
    return order


if __name__ == "__main__":
    main()
