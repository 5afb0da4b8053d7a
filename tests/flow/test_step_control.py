"""Automatic steps follow the tolerance and their bounds, and a run that cannot advance says so."""

import numpy as np
import pytest
from commands import run_words
from scipy.interpolate import CubicSpline

from firedrake_cutfem import InputError, SimulationError
from firedrake_cutfem.cli import main
from firedrake_cutfem.flow.stepping.accuracy import Mismatch
from verification.cases import RIGHT_HALF, history, simulation
from verification.measures import read_columns

SMALL = ("mesh.cells=[8, 16]", "time.step=auto")


def test_steps_land_on_the_output_times_and_retry(monkeypatch):
    rising, sizes = simulation("rising_bubble_2d", *SMALL), []
    solve = rising.make_stepper().iteration.solve

    def fail_once(state, size, *others):
        sizes.append(size)
        result = solve(state, size, *others)
        if len(sizes) == 4:
            raise SimulationError("too long")
        return result

    monkeypatch.setattr(rising.make_stepper().iteration, "solve", fail_once)
    rows = list(rising.run(0.9, "auto", output_every=0.3))
    assert {0.3, 0.6, 0.9} <= {row["time"] for row in rows}
    assert sizes[4] < sizes[3] / 2 < max(sizes) / 2
    assert rows[-1]["velocity_y"] == pytest.approx(0.2417, rel=0.03)


def test_smaller_tolerance_gives_a_smaller_error():
    shaken = (*SMALL, "time.end=0.5", 'physics.gravity=["0", "-3*sin(20*t)"]')
    # On this mesh, redistancing at another time moves the centroid more than the steps' error does.
    shaken += ("method.redistancing_tolerance=1",)
    fine = history("rising_bubble_2d", *shaken, "time.step=0.01")
    exact, errors = CubicSpline(fine["time"], fine["centroid_y"]), []
    for tolerance in (0.2, 0.02):
        columns = history("rising_bubble_2d", *shaken, f"time.tolerance={tolerance}")
        errors.append(abs(columns["centroid_y"] - exact(columns["time"])).max())
    assert errors[1] < errors[0] / 3


def test_coupling_that_stalls_is_recorded_and_warned_of_once():
    loose = ("mesh.cells=[8, 16]", "time.step=0.1", "time.end=0.3", "method.coupling_tolerance=1e-6")
    with pytest.warns(RuntimeWarning, match="coupling stalled") as caught:
        stalled = history("rising_bubble_2d", *loose, "method.coupling_iterations=1")
    assert sum("stalled" in str(each.message) for each in caught) == 1
    assert list(stalled["coupling_iterations"]) == [0, 1, 1, 1]
    assert stalled["coupling_mismatch"][1:].min() > 1e-5
    # From rest, the first step assumes that nothing moves, and so misses all the interface's travel.
    travel = (stalled["centroid_y"][1] - stalled["centroid_y"][0]) * 16
    assert stalled["coupling_mismatch"][1] == pytest.approx(travel, rel=0.3)
    converged = history("rising_bubble_2d", *loose)
    assert converged["coupling_iterations"][1:].min() > 1 and converged["coupling_mismatch"].max() <= 1e-6


def test_max_step_holds_and_must_exceed_min_step():
    steps = history("rising_bubble_2d", *SMALL, "time.end=0.1", "time.max_step=0.01")["step"]
    assert 0.008 < steps.max() <= 0.01 * (1 + 1e-9)
    with pytest.raises(InputError, match="larger than max_step"):
        history("rising_bubble_2d", *SMALL, "time.max_step=0.01", "time.min_step=0.02")


def test_run_that_needs_less_than_min_step_fails_saved_and_names_the_place(tmp_path, capsys):
    words = run_words(tmp_path, "time.min_step=0.02", "time.tolerance=1e-7", base=SMALL)
    assert main(words) == 1
    message = capsys.readouterr().err
    place = np.array(message.split("near (")[1].split(")")[0].split(","), dtype=float)
    assert "below min_step = 0.02" in message and np.linalg.norm(place - 0.5) < 0.35
    steps = len(read_columns(tmp_path)["time"]) - 1
    assert steps > 0 and (tmp_path / "checkpoints" / f"step_{steps:06}.h5").exists()


def test_run_does_not_crawl_for_ever(monkeypatch):
    rising = simulation("rising_bubble_2d", "mesh.cells=[4, 8]")
    list(rising.run(0.1))
    solve = rising.make_stepper().iteration.solve

    def only_tiny_steps(state, size, *others):
        if size > 1e-5:
            raise SimulationError("too long")
        return solve(state, size, *others)

    monkeypatch.setattr(rising.make_stepper().iteration, "solve", only_tiny_steps)
    with pytest.raises(SimulationError, match="cannot advance .* its steps have sunk"):
        list(rising.run(3))
    assert rising.state.clock.steps < 150


def test_long_steps_of_an_air_bubble_leave_no_place_mismatched(monkeypatch):
    """What was left in one place would grow into ripples, which slow the bubble."""
    bubble = simulation("air_bubble_in_water", "mesh.cells=[11, 36]", "method.coupling_tolerance=1e-4")
    measure, mismatches = Mismatch.of, []
    monkeypatch.setattr(Mismatch, "of", lambda *given: mismatches.append(measure(*given)) or mismatches[-1])
    left = [mismatches[-1].largest for row in bubble.run(0.003) if row["step"] > 5e-5]
    assert len(left) > 5 and max(left) <= 1e-4


def test_viscous_bubble_takes_few_steps_and_is_as_accurate_as_with_many():
    viscous = (*RIGHT_HALF, "mesh.cells=[4, 16]", "outer.viscosity=100", "time.end=3")
    automatic, fixed = (history("rising_bubble_2d", *viscous, f"time.step={step}") for step in ("auto", 0.05))
    rise = CubicSpline(fixed["time"], fixed["centroid_y"] - 0.5)(automatic["time"])
    assert abs(automatic["centroid_y"] - 0.5 - rise).max() < 0.003 * rise[-1]
    assert len(automatic["time"]) < 20


@pytest.mark.parametrize("viscosity", [0.001, 0.02])
def test_steps_of_a_drop_at_rest_stay_short_enough_for_it_to_rest(viscosity):
    at_rest = ("mesh.cells=[10, 10]", "constants.squeeze=1", f"inner.viscosity={viscosity}")
    columns = history("oscillating_drop", *at_rest, "time.step=auto", "time.end=0.015")
    assert columns["max_speed"][-1] < 0.5 * columns["max_speed"].max() < 1e-4


def test_damped_meniscus_may_take_steps_far_beyond_the_capillary_limit():
    limits = simulation("capillary_rise").live.step_limits()
    assert limits.longest > 50 * limits.capillary
    limits = simulation("capillary_rise", "inner.viscosity=0.001").live.step_limits()
    assert limits.longest == pytest.approx(10 * limits.capillary)
