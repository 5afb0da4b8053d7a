"""Every example, at a coarse size, against an independent number."""

import re
from functools import cache
from pathlib import Path

import numpy as np
import pytest

from examples import calmed_tank, shaped_bubble, sloshing_tank
from firedrake_cutfem.results.pictures import Pictures
from verification import exact
from verification.cases import EXAMPLES, history, load
from verification.measures import (
    corrected_drift,
    deformation,
    drift,
    frequency,
    half_wave_amplitude,
    read_columns,
    sherwood_number,
)

K = 2 * np.pi


def test_every_example_is_used_by_a_test():
    """This only reminds whoever adds an example. Its test must check a result."""
    tests = "".join(path.read_text() for path in Path(__file__).parent.rglob("test_*.py"))
    assert [path.name for path in EXAMPLES.glob("*.*") if not re.search(rf"\b{path.stem}\b", tests)] == []


def test_calmed_tank(tmp_path):
    at_rest, moved = calmed_tank.main(tmp_path / "tank.png", cells=8, steps=16, iterations=2)
    assert at_rest == pytest.approx(1, abs=0.15) and moved[-1] < at_rest[-1] / 10


def test_shaped_bubble(tmp_path):
    round_start, best = shaped_bubble.main(tmp_path / "bubble.png", cells=8, steps=4, modes=4, iterations=3)
    assert best < 0.6 * round_start


def test_rising_bubble():
    columns = history("rising_bubble_2d", "mesh.cells=[10, 20]", "time.step=0.0625")
    assert columns["circularity"].min() == pytest.approx(0.9013, abs=0.008)
    assert columns["velocity_y"].max() == pytest.approx(0.2417, abs=0.003)
    assert columns["centroid_y"][-1] == pytest.approx(1.0817, abs=0.008)
    assert drift(columns) < 0.01


def test_light_rising_bubble():
    columns = history("rising_bubble_2d_case2", "mesh.cells=[6, 24]", "time.step=0.05", "time.end=1")
    assert columns["velocity_y"].max() == pytest.approx(0.251, abs=0.005)


def test_bubble_in_straining_flow():
    columns = history("straining_flow", "mesh.cells=[18, 14]", "time.steady_tolerance=2e-3")
    assert columns["time"][-1] < 12
    assert deformation(columns) == pytest.approx(exact.straining_deformation(0.1), rel=0.04)


def test_regression_long_steps_let_a_strained_bubble_settle():
    # The noise of a loose coupling would keep the run going until its end, at t = 12.
    assert history("straining_flow", "mesh.cells=[24, 18]")["time"][-1] < 6


def test_marangoni_migration():
    columns = history("marangoni_drop", "mesh.cells=[16, 32]", "time.end=1")
    travelled = columns["centroid_y"][-1] - columns["centroid_y"][0]
    assert travelled == pytest.approx(exact.marangoni_speed(0.5, -0.1, 1.5), rel=0.04)


def test_drop_at_rest():
    columns = history("drop_at_rest")
    assert columns["pressure_jump"][-1] == pytest.approx(4, rel=0.005)
    assert columns["max_speed"][-1] < 1e-3


def test_capillary_wave():
    columns = history("capillary_wave", "time.end=0.6", "time.step=0.02")
    expected = exact.wave_amplitude(columns["time"], 0.01826 * K**2, K**3 / 2, 0.25)
    assert half_wave_amplitude(columns) / 0.01 == pytest.approx(expected, abs=0.02)


def test_rayleigh_taylor_growth():
    columns = history("rayleigh_taylor", "mesh.cells=[8, 40]", "time.end=2", "time.step=0.1")
    amplitude = half_wave_amplitude(columns)
    expected = exact.wave_amplitude(columns["time"], 0.002 * K**2, (0.001 * K**3 - 2 * K) / 4, 3 / 16)
    assert np.log(amplitude[20] / amplitude[10]) == pytest.approx(
        np.log(expected[20] / expected[10]), rel=0.03
    )
    assert corrected_drift(columns) < 1e-8


@pytest.mark.parametrize("angle", [45, 135])
def test_sessile_drop(angle):
    columns = history(
        "sessile_drop", "mesh.cells=[10, 8]", "time.end=1.2", f"boundary.ymin.contact_angle={angle}"
    )
    assert columns["max_y"][-1] == pytest.approx(exact.cap_height(np.pi / 32, angle), rel=0.03)


def test_sloshing_tank_script_stops_and_goes_on(tmp_path):
    coarse = {"mesh.cells": (8, 7), "time.end": 1.7, "time.step": 0.05}
    sloshing_tank.main(tmp_path, 0.1, coarse, stop_at=0.45)
    kept = (tmp_path / "diagnostics.csv").read_text()
    assert read_columns(tmp_path)["time"][-1] == 0.45
    sloshing_tank.main(tmp_path, 0.1, coarse)
    assert (tmp_path / "diagnostics.csv").read_text().startswith(kept)
    assert Pictures(tmp_path).times[4:7] == [0.4, 0.45, 0.5] and (tmp_path / "probes.png").exists()
    probes, k = read_columns(tmp_path, "probes"), np.pi / 0.4
    after_push = probes["time"] > 0.45
    measured = frequency(
        probes["time"][after_push], (probes["left_pressure"] - probes["right_pressure"])[after_push]
    )
    assert 2 * np.pi * measured == pytest.approx(np.sqrt(9.81 * k * np.tanh(k * 0.1)), rel=0.02)


def test_oscillating_drop():
    coarse = ("mesh.cells=[12, 12]", "method.elements=p1-iso-p2")
    columns = history("oscillating_drop", *coarse, "time.end=0.011", "time.step=4e-4")
    measured = frequency(columns["time"], columns["max_y"] - columns["max_x"])
    assert measured == pytest.approx(exact.lamb_frequency(1e-3, 0.072, 1.2, 1000.0), rel=0.02)


def test_axisymmetric_bubble():
    columns = history("bubble_axisymmetric", "mesh.cells=[10, 20]", "time.end=1.5", "time.step=0.1")
    assert columns["velocity_y"].max() * 500 / 35 == pytest.approx(4.47, rel=0.04)
    assert columns["volume"][0] == pytest.approx(np.pi / 48, rel=0.02)


def test_air_bubble_starts_at_twice_gravity():
    """Its added mass is half that of the water that it displaces."""
    columns = history("air_bubble_in_water", "mesh.cells=[11, 36]", "time.end=2e-4", "time.step=5e-5")
    speed = columns["velocity_y"][-1] + 0.25 * (1 - np.exp(-2e-4 / 0.012))
    assert speed / 2e-4 == pytest.approx(2 * 9.81, rel=0.06)


def test_contaminated_bubble_rises_like_a_rigid_sphere():
    """A clean one is over twice as fast."""
    columns = history("contaminated_bubble", "mesh.cells=[11, 36]", "time.end=0.06")
    speeds = columns["velocity_y"] + 0.112 * (1 - np.exp(-columns["time"] / 0.012))
    rigid = exact.rigid_sphere_speed(1e-3, 9.81 * 996.8 / 998, 1e-3 / 998)
    assert speeds[columns["time"] > 0.05].mean() == pytest.approx(rigid, rel=0.15)


def test_dissolving_bubble():
    columns = history("dissolving_bubble", "mesh.cells=[12, 66]", "constants.diffusivity=0.016", "time.end=4")
    speed = columns["velocity_y"][columns["time"] > 3].mean()
    published = exact.bubble_sherwood_number(speed / 0.05, speed / 0.016)
    assert sherwood_number(columns, "oxygen", 0.016, 30, after=3) == pytest.approx(published, rel=0.1)


@cache
def dam_break():
    return history("dam_break", "mesh.cells=[16, 8]", "time.end=0.43")


def test_dam_break():
    columns, (times, centroids) = dam_break(), exact.DAM_BREAK_CENTROIDS[:, :3]
    assert np.interp(times, columns["time"], columns["centroid_x"]) == pytest.approx(centroids, rel=0.03)
    assert corrected_drift(columns) < 1e-8


def test_regression_of_the_dam_breaks_drift_and_steps():
    assert drift(dam_break()) < 0.04 and len(dam_break()["time"]) < 80


def test_dam_break_in_3d():
    coarse = ("mesh.cells=[10, 1, 5]", "boundary.zmax=no-slip", "time.degree=0", "time.step=0.006")
    columns = history("dam_break_3d", *coarse)
    assert columns["max_x"][-1] / 0.05715 == pytest.approx(exact.DAM_BREAK_FRONT[1], rel=0.15)


def test_regression_of_the_drop_into_a_pool():
    """The crater that holds all the drop's energy is only an upper bound."""
    columns = history("drop_into_pool", "mesh.cells=[11, 18]", "time.end=0.022")
    assert 0.7 < -columns["min_y"].min() / exact.crater_depth(0.004, 1.5, 9.81) < 0.9
    assert corrected_drift(columns) < 1e-8


def test_taylor_bubble():
    columns = history("taylor_bubble", "mesh.cells=[6, 36]", "time.end=0.16", "time.step=0.005")
    speed = np.polyfit(columns["time"][-10:], columns["max_y"][-10:], 1)[0]
    assert speed / np.sqrt(9.81 * 0.019) == pytest.approx(0.303, rel=0.06)


def first_shed_volume(example, *overrides):
    case = load(example, *overrides)
    running = case.simulation()
    assert any(row["bodies"] > 1 for row in case.run(running))
    return max(body["volume"] for body in running.bodies())


def test_dripping_tap():
    coarse = ("mesh.box=[[0, -0.012], [0.004, 0]]", "mesh.cells=[4, 12]", "time.tolerance=0.1")
    expected = exact.tap_drop_volume(0.002, 0.072, 996.8 * 9.81)
    assert first_shed_volume("dripping_tap", *coarse) == pytest.approx(expected, rel=0.1)


def test_regression_of_the_orifices_bubble():
    volume = first_shed_volume("orifice", "mesh.box=[[0, 0], [0.007, 0.012]]", "mesh.cells=[14, 24]")
    # The law joins two asymptotes, which both lie below the truth where they meet.
    assert 1 < volume / exact.orifice_bubble_volume(1e-3, 3e-6, 0.072, 998.0, 9.81) < 1.6
