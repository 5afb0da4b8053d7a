"""Solids from the command line: their files, restarts, and mistakes in their tables."""

import numpy as np
import pytest
from commands import assert_same_history, launch, run_words

from firedrake_cutfem import read_results
from firedrake_cutfem.cli import main

#: A free buoy and a driven piston, on a coarse mesh.
FLUME = (
    "mesh={box = [[0, -0.3], [1.8, 0.12]], cells = [36, 8]}",
    *("time={end = 0.24, step = 0.04}", "output.every=0.08", "output.checkpoint_every=0.08"),
    *("constants.stroke=0.03", "solid.buoy.density=400", "output.probes.deep=[1.2, -0.2]"),
    "output.gauges={through = {from = [1.2, -0.3], to = [1.2, 0.12]}}",
)
#: The small pressure jump is a difference of hydrostatic pressures, and has their solver's error.
TIGHT = ("-snes_atol", "1e-10", "-levelset_ksp_rtol", "1e-12")


def flume(folder, *overrides):
    return [*run_words(folder, *overrides, example="buoy_in_waves", base=FLUME), *TIGHT]


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    assert main(flume(folder := tmp_path_factory.mktemp("whole"))) == 0
    return folder


def test_table_has_each_solids_motion(whole):
    columns = read_results(whole).table("solids")
    assert columns["buoy_position_x"] == pytest.approx(1.2, abs=1e-3)
    assert columns["buoy_position_y"][-1] > 0.005
    rise = np.trapezoid(columns["buoy_velocity_y"], columns["time"])
    assert rise == pytest.approx(np.ptp(columns["buoy_position_y"]), rel=0.05)
    phase = columns["time"] / 0.8
    given = 0.03 * 2 * np.pi / 0.8 * np.sin(2 * np.pi * phase) * np.tanh(phase)
    assert columns["piston_velocity_x"] == pytest.approx(given)


def test_gauge_finds_no_water_in_a_solid(whole):
    results = read_results(whole)
    gauge, height = results.table("measurements"), results.table("solids")["buoy_position_y"]
    assert np.isnan(gauge["through_first"]).all()
    assert gauge["through_inner"] == pytest.approx(0.3 - 0.06 + height, abs=2e-3)


def test_files_and_pictures_show_the_solids(whole):
    assert (whole / "solids.pvd").read_text().count("<DataSet") == 4
    assert main(["plot", str(whole)]) == 0
    speeds = read_results(whole).at(0.24).sample("speed", [[1.2, -0.2], [1.2, 0.0], [0.02, -0.1]])
    assert np.isnan(speeds).tolist() == [False, True, True]


@pytest.mark.parametrize("ranks", [1, 2])
def test_restart_goes_on_with_the_solids_where_they_were(whole, tmp_path, ranks):
    assert main(flume(tmp_path, "time.end=0.16")) == 0
    words = [*flume(tmp_path), "--restart"]
    assert (main(words) if ranks == 1 else launch(words, ranks).returncode) == 0
    assert_same_history(tmp_path, whole)


def test_case_as_run_is_the_same_case(whole, tmp_path):
    (case,) = whole.glob("*as_run.toml")
    assert main(["run", str(case), "--output", str(tmp_path), *TIGHT]) == 0
    assert_same_history(tmp_path, whole)


def test_run_whose_solids_moved_starts_no_other(whole, tmp_path, capsys):
    assert main(flume(tmp_path, f"initial.results={whole}")) == 2
    assert "solid 'piston' moves" in capsys.readouterr().err


def test_check_describes_the_solids(capsys):
    assert main(["check", flume("")[1], *flume("")[4 : -len(TIGHT)], "--no-time"]) == 0
    text = capsys.readouterr().out
    assert "buoy" in text and "piston" in text


@pytest.mark.parametrize(
    ("message", "overrides"),
    [
        ("'buoy' fills", ["solid.buoy={inside = 'x > -1'}"]),
        ("'buoy' misses", ["solid.buoy.inside=hypot(x - 5, y) < 0.1"]),
        ("overlap", ["solid.raft={inside = 'hypot(x - 1.3, y) < 0.1', density = 500}"]),
        ("probe 'deep'", ["solid.reef.inside=hypot(x - 1.2, y + 0.25) < 0.1"]),
        ("axisymmetric", ["mesh.axisymmetric=true", "boundary.xmin=symmetry"]),
        ("180", ["solid.buoy.wall={contact_angle = 190}"]),
        ("density", ["solid.buoy.density=-1"]),
        ("rotation", ["solid.buoy.free=['rotaton']"]),
        ("inside", ["solid.reef={wall = 'slip'}"]),
    ],
)
def test_mistakes_exit_by_name(tmp_path, capsys, message, overrides):
    assert main(flume(tmp_path, *overrides)) == 2
    assert message in capsys.readouterr().err
