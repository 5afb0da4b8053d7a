"""Moves a tank so that its water stops sloshing, with the gradient of a whole run by firedrake.adjoint.

The controls are the tank's accelerations in each of 60 steps. In the tank's frame they tilt gravity.
"""

import firedrake as fd
import firedrake.adjoint as adjoint
import numpy as np
from firedrake.petsc import PETSc
from matplotlib.figure import Figure
from scipy.optimize import minimize

from firedrake_cutfem import FlowProblem, Fluid, Simulation, Slip, Void

WIDTH, DEPTH, TILT, DENSITY, GRAVITY, DURATION = 0.4, 0.13, 0.01, 998.0, 9.81, 1.2
#: The accelerations are in this unit, in m/s². A mean square of one costs this share of the first energy.
UNIT, COST = 0.5, 0.01


def slosh(mesh, controls):
    """The rows of the diagnostics, at the start and after each step."""
    acceleration = fd.Function(controls[0].function_space())
    problem = FlowProblem(
        mesh,
        outer=Void(),
        inner=Fluid(DENSITY, 1e-3),
        level_set=lambda x, t: DEPTH + TILT * fd.cos(np.pi * x[0] / WIDTH) - x[1],
        boundaries=dict.fromkeys((1, 2, 3, 4), Slip()),
        gravity=(-UNIT * acceleration, -GRAVITY),
    )
    simulation = Simulation(problem)
    rows = [simulation.diagnostics()]
    for control in controls:
        acceleration.assign(control)
        simulation.step(DURATION / len(controls))
        rows.append(simulation.diagnostics())
    return rows


def energy(row):
    """That of the sloshing, over that of the first wave."""
    raised = row["volume"] * (row["centroid_y"] - row["volume"] / (2 * WIDTH))
    return (row["kinetic_energy"] / (DENSITY * GRAVITY) + raised) / (WIDTH * TILT**2 / 4)


def optimise(cells=16, steps=60, iterations=4):
    """The best accelerations in m/s², and the energies without them and with them."""
    mesh = fd.RectangleMesh(cells, cells // 2, WIDTH, WIDTH / 2)
    controls = [fd.Function(fd.FunctionSpace(mesh, "R", 0)) for _ in range(steps)]
    adjoint.continue_annotation()
    with adjoint.set_working_tape():
        rows = slosh(mesh, controls)
        objective = adjoint.ReducedFunctional(energy(rows[-1]), list(map(adjoint.Control, controls)))
    adjoint.pause_annotation()

    def with_values(values):
        return [
            fd.Function(control.function_space(), val=value)
            for control, value in zip(controls, values, strict=True)
        ]

    def cost_and_gradient(values):
        cost = objective(with_values(values)) + COST * np.mean(values**2)
        gradient = np.array([derivative.dat.data_ro[0] for derivative in objective.derivative()])
        return cost, gradient + 2 * COST * values / steps

    best = minimize(
        cost_and_gradient, np.zeros(steps), jac=True, method="L-BFGS-B", options={"maxiter": iterations}
    ).x
    return UNIT * best, np.array([list(map(energy, run)) for run in (rows, slosh(mesh, with_values(best)))])


def draw(axes, energies):
    axes.semilogy(np.linspace(0, DURATION, energies.shape[1]), energies.T.clip(1e-4))
    axes.set(xlabel="time", ylabel="energy")


def main(picture="calmed_tank.png", **settings):
    accelerations, energies = optimise(**settings)
    PETSc.Sys.Print(
        f"the final energy falls from {energies[0, -1]:.3g} to {energies[1, -1]:.3g} of the first"
    )
    if fd.COMM_WORLD.rank == 0:
        motion, history = (figure := Figure(figsize=(8, 2.8), layout="constrained")).subplots(1, 2)
        motion.stairs(accelerations, np.linspace(0, DURATION, len(accelerations) + 1), color="C1")
        motion.set(xlabel="time", ylabel="the tank's acceleration")
        draw(history, energies)
        history.legend(["at rest", "moved"])
        figure.savefig(picture, dpi=110)
    return energies


if __name__ == "__main__":
    main()
