"""Surfactant, against exact solutions."""

import numpy as np
import pytest
import ufl

from firedrake_cutfem import ActiveForm, SimulationError
from verification import carried, exact
from verification.cases import history, load
from verification.measures import order

COARSE = ("mesh.cells=[20, 40]", "mesh.box=[[0, -100], [100, 100]]", "mesh.grading=250", "time.end=0.5")


@pytest.mark.parametrize("diffusivity", [0, 0.1])
def test_pattern_turns_with_a_circle_at_second_order(diffusivity):
    errors = [carried.rotating_surfactant(cells, diffusivity) for cells in (8, 16)]
    assert order((8, 16), errors) > 1.9 and errors[-1] < 1e-3


def test_growing_sphere_dilutes_its_surfactant_at_second_order():
    errors = [carried.growing_surfactant(cells, 0.1, is_sphere=True) for cells in (8, 16)]
    assert order((8, 16), errors) > 1.9 and errors[-1] < 2e-3


def test_levich_drop_takes_the_same_steps_however_stiff():
    runs = {
        each: history("levich_drop", *COARSE, f"constants.retardation={each}", "time.step=auto")
        for each in (1e-6, 1, 1000)
    }
    clean = runs[1e-6]
    for retardation, run in runs.items():
        ratio = run["velocity_y"][-1] / clean["velocity_y"][-1]
        assert ratio == pytest.approx(exact.levich_ratio(1, retardation), rel=0.02)
        assert len(run["time"]) <= len(clean["time"])


def test_fieldsplit_solves_a_stiff_surface_as_direct_does():
    stiff = (
        "mesh={box = [[0, -2], [2, 2]], cells = [8, 16], axisymmetric = true}",
        "constants.retardation=10",
    )
    direct, split = (
        history("levich_drop", *stiff, "time.end=0.2", f"solver.options={each}")
        for each in ("direct", "fieldsplit")
    )
    assert split["velocity_y"] == pytest.approx(direct["velocity_y"], rel=1e-4)
    assert split["linear_iterations"][-1] < 50


def test_each_drop_keeps_its_own():
    two = "interface.inside=hypot(x, y - 1.4) < 0.7 or hypot(x, y + 1.4) < 1"
    mesh = "mesh={box = [[0, -3], [2, 3]], cells = [8, 24], axisymmetric = true}"
    uneven = ("surfactant.initial=if(y > 0.2, 1, 0.5)", "constants.retardation=0.001")
    running = load("levich_drop", two, mesh, *uneven).simulation()
    radius, height = ufl.SpatialCoordinate(running.cut.mesh)
    density = 2 * np.pi * radius * running.surfactant
    # The drops rise by less than the gap between them.
    forms = [
        ActiveForm(ufl.conditional(side, density, 0) * running.cut.interface(degree=3))
        for side in (height > 0.4, height < 0.4)
    ]
    amounts = [form.assemble() for form in forms]
    assert amounts == pytest.approx([4 * np.pi * 0.7**2, 2 * np.pi], rel=0.01)
    list(running.run(0.5, 0.1))
    assert [form.assemble() for form in forms] == pytest.approx(amounts, rel=1e-12)


def test_tension_that_turns_negative_stops_the_run_where_it_does():
    running = load(
        "levich_drop", *COARSE, "constants.diffusivity=1e-3", "constants.elasticity=1000"
    ).simulation()
    running.surfactant.assign(1.0099)  # The surface tension is now 0.1, less than the drop's weight needs.
    with pytest.raises(SimulationError, match=r"surface_tension is negative near \(\S+, -\S+\) at t = "):
        list(running.run(0.5))
    assert running.diagnostics()["surfactant_min"] > 1
