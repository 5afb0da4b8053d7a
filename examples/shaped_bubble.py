"""Finds the shape that a bubble must start with, so that it is a given circle after it has risen for a while.

The controls are the Fourier coefficients of its radius, and firedrake.adjoint differentiates the whole run.
"""

import firedrake as fd
import firedrake.adjoint as adjoint
import numpy as np
from firedrake.petsc import PETSc
from matplotlib.figure import Figure
from scipy.optimize import minimize

from firedrake_cutfem import ActiveForm, FlowProblem, Fluid, NoSlip, Simulation, Slip

RADIUS, START, TARGET, DURATION = 0.25, (0.5, 0.5), (0.5, 0.6), 0.7
#: The coefficients are in this unit of length.
UNIT = 0.03


def rise(mesh, coefficients, steps):
    """The simulation at its end, and its level set at the start."""

    def shape(x, t):
        angle = fd.atan2(x[0] - START[0], x[1] - START[1])
        radius = RADIUS + UNIT * sum(c * fd.cos(k * angle) for k, c in enumerate(coefficients))
        return radius - fd.sqrt((x[0] - START[0]) ** 2 + (x[1] - START[1]) ** 2)

    problem = FlowProblem(
        mesh,
        outer=Fluid(1000, 10),
        inner=Fluid(100, 1),
        level_set=shape,
        boundaries={1: Slip(), 2: Slip(), 3: NoSlip(), 4: NoSlip()},
        surface_tension=2.0,
        gravity=(0, -0.98),
    )
    simulation = Simulation(problem)
    first = simulation.cut.level_set.copy(deepcopy=True)
    for _ in range(steps):
        simulation.step(DURATION / steps)
    return simulation, first


def misfit(simulation):
    """The mean square of the interface's distance from the target, in the coefficients' unit."""
    x, y = fd.SpatialCoordinate(simulation.cut.mesh)
    distance = (fd.sqrt((x - TARGET[0]) ** 2 + (y - TARGET[1]) ** 2) - RADIUS) / UNIT
    return ActiveForm(distance**2 * simulation.cut.interface(degree=4)).assemble() / (2 * np.pi * RADIUS)


def optimise(cells=16, steps=12, modes=7, iterations=10):
    """For a round start and the best one: the distance from the target, and the level set at both ends."""
    mesh = fd.RectangleMesh(cells, 3 * cells // 2, 1, 1.5)
    coefficients = [fd.Function(fd.FunctionSpace(mesh, "R", 0)) for _ in range(modes)]
    adjoint.continue_annotation()
    with adjoint.set_working_tape():
        round_start = rise(mesh, coefficients, steps)
        objective = adjoint.ReducedFunctional(
            misfit(round_start[0]), list(map(adjoint.Control, coefficients))
        )
    adjoint.pause_annotation()

    def with_values(values):
        return [fd.Function(coefficients[0].function_space(), val=value) for value in values]

    def value_and_gradient(values):
        return objective(with_values(values)), [
            derivative.dat.data_ro[0] for derivative in objective.derivative()
        ]

    best = minimize(
        value_and_gradient,
        np.zeros(modes),
        jac=True,
        method="L-BFGS-B",
        options={"maxiter": iterations, "maxls": 4},
    ).x
    runs = round_start, rise(mesh, with_values(best), steps)
    return [(UNIT * np.sqrt(misfit(run)), first, run.cut.level_set) for run, first in runs]


def draw(axes, first, last):
    """The start dashed, the end solid, and the target filled. Collective."""
    mesh = first.function_space().mesh()
    values = [
        fd.Function(fd.FunctionSpace(mesh, "CG", 1)).interpolate(phi).dat.data_ro for phi in (first, last)
    ]
    points, *values = map(
        np.concatenate, zip(*mesh.comm.allgather((mesh.coordinates.dat.data_ro, *values)), strict=True)
    )
    angles = np.linspace(0, 2 * np.pi, 100)
    axes.fill(TARGET[0] + RADIUS * np.cos(angles), TARGET[1] + RADIUS * np.sin(angles), color="0.88")
    for level_set, style in zip(values, ("dashed", "solid"), strict=True):
        axes.tricontour(*points.T, level_set, levels=[0], colors="C0", linestyles=style)
    axes.set(aspect="equal", xlim=(0.1, 0.9), ylim=(0.1, 1.0))


def main(picture="shaped_bubble.png", **settings):
    results, figure = optimise(**settings), Figure(figsize=(6, 3.4), layout="constrained")
    PETSc.Sys.Print(f"the distance from the target falls from {results[0][0]:.2g} to {results[1][0]:.2g}")
    for axes, (_, *shapes), title in zip(
        figure.subplots(1, 2), results, ("round start", "best start"), strict=True
    ):
        draw(axes, *shapes)
        axes.set_title(title)
    if fd.COMM_WORLD.rank == 0:
        figure.savefig(picture, dpi=110)
    return [distance for distance, *_ in results]


if __name__ == "__main__":
    main()
