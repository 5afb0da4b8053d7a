"""A state is all that a run needs in order to go on."""

from dataclasses import replace

import numpy as np
import pytest

from firedrake_cutfem.flow.discrete.discretisation import Discretisation
from verification.cases import RIGHT_HALF, simulation

SMALL = ("mesh.cells=[8, 16]",)
# Factors that last from step to step would change the results within the solver's tolerance.
NO_REUSE = {"slab_reuse": 0}


def numbers(running):
    rows = [running.diagnostics() | {"wall_time": 0}, running.boundaries(), *running.bodies()]
    return [value for row in rows for value in row.values()]


@pytest.mark.parametrize(
    "overrides",
    [SMALL, (*RIGHT_HALF, "mesh.cells=[4, 16]", "boundary.ymax=outflow")],
)
def test_solver_built_anew_from_a_state_goes_on_exactly(overrides):
    running = simulation("rising_bubble_2d", *overrides, "method.redistancing_tolerance=0.01", **NO_REUSE)
    list(running.run(0.3))
    midway, old_stepper = running.state, running.make_stepper()
    straight, end = [numbers(running) for _ in running.run(0.8)], running.state
    assert len(straight) > 2

    running.load(replace(midway, discretisation=Discretisation(running.problem, running.method)))
    assert running.make_stepper() is not old_stepper and running.time == 0.3
    # To round-off, because UFL may add the terms of new forms in another order.
    np.testing.assert_allclose([numbers(running) for _ in running.run(0.8)], straight, rtol=1e-11, atol=1e-10)
    for name in end.fields:
        np.testing.assert_allclose(running.state[name], end[name], rtol=0, atol=1e-11 * abs(end[name]).max())


def test_a_script_may_set_the_velocity_and_the_level_set():
    edited = simulation("rising_bubble_2d", *SMALL)
    moved = simulation("rising_bubble_2d", *SMALL, "interface.inside=(x - 0.5)^2 + (y - 0.6)^2 < 0.25^2")
    moved.step(0.05)
    assert edited.diagnostics()["centroid_y"] == pytest.approx(0.5, abs=1e-3)
    for target, source in zip(
        (*edited.velocity, edited.cut.level_set), (*moved.velocity, moved.cut.level_set), strict=True
    ):
        target.dat.data[:] = source.dat.data_ro
    for _ in range(2):
        found, expected = (each.diagnostics() for each in (edited, moved))
        for name in ("centroid_y", "velocity_y"):
            assert found[name] == pytest.approx(expected[name], rel=1e-3)
        edited.step(0.05)
        moved.step(0.05)
