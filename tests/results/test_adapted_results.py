"""Checkpoints, fields and pictures of runs whose mesh changes, and the stored results of each format."""

import shutil
import signal

import h5py
import numpy as np
import pytest
from commands import FORMAT_1, assert_same_history, launch, run_words

from firedrake_cutfem.cli import main
from firedrake_cutfem.results.panels import overview
from firedrake_cutfem.results.pictures import Pictures
from verification.measures import read_columns

ADAPTED = (
    "mesh.cells=[3, 6]",
    "adapt.levels=2",
    "time.end=0.8",
    "time.step=0.08",
    "output.checkpoint_every=0.16",
)
KILL_AFTER_A_CHANGE = """
import os, signal
from firedrake_cutfem.command.progress import Progress
Progress.update = lambda self, row: row["time"] > 0.7 and os.kill(os.getpid(), signal.SIGKILL)
"""


def words(folder, *overrides):
    return run_words(folder, *overrides, base=(*ADAPTED, "output.every=0.4"))


@pytest.fixture(scope="module")
def straight(tmp_path_factory):
    folder = tmp_path_factory.mktemp("straight")
    assert main(words(folder)) == 0
    return folder


def test_killed_run_continues_as_the_straight_one_on_any_ranks(tmp_path, straight):
    one, two = tmp_path / "one", tmp_path / "two"
    assert launch(words(one), prelude=KILL_AFTER_A_CHANGE).returncode == -signal.SIGKILL
    assert read_columns(one)["mesh_changes"][8] > 0
    shutil.copytree(one, two)
    assert main([*words(one), "--restart"]) == 0
    assert_same_history(one, straight)
    assert launch([*words(two), "--restart"], ranks=2).returncode == 0
    assert main([*words(two, "time.end=0.88"), "--restart"]) == 0
    found, expected = read_columns(two), read_columns(straight)
    for name in ("cells", "velocity_y", "circularity"):
        assert found[name][:-1] == pytest.approx(expected[name], rel=1e-6)


def test_other_levels_are_refused_and_a_damaged_mesh_is_noticed(tmp_path, straight, capsys):
    shutil.copytree(straight, tmp_path, dirs_exist_ok=True)
    assert main([*words(tmp_path, "adapt.levels=0"), "--restart"]) == 2
    assert "adapt.levels is 2 in the checkpoint and 0 in the case" in capsys.readouterr().err
    with h5py.File(tmp_path / "checkpoints" / "step_000010.h5", "r+") as file:
        file["mesh/vertices"][5, 0] += 1
    assert main([*words(tmp_path), "--restart"]) == 0
    assert "checksum of the mesh" in capsys.readouterr().err
    assert_same_history(tmp_path, straight)


def test_files_and_pictures_show_the_mesh(straight):
    pictures, columns = Pictures(straight), read_columns(straight)
    for time in pictures.times:
        piece = pictures.whole("mesh", time)
        assert len(piece.simplices) == columns["cells"][np.isclose(columns["time"], time)]
    assert "mesh at t = 0.8" in [axes.get_title() for axes in overview(pictures).axes]


def test_check_estimates_the_unknowns(straight, capsys):
    _, case, _, _, *settings = words(straight)
    assert main(["check", case, *settings]) == 0
    (line,) = (
        splitline
        for splitline in capsys.readouterr().out.splitlines()
        if splitline.startswith("later meshes")
    )
    estimate = int(line.split()[3].replace(",", ""))
    assert estimate == pytest.approx(read_columns(straight)["unknowns"].max(), rel=0.4)


@pytest.mark.parametrize(
    ("version", "overrides"), [(2, []), (2, ["--set", "adapt.levels=1"]), (3, []), (4, [])]
)
def test_stored_results_open_and_continue(tmp_path, version, overrides):
    shutil.copytree(FORMAT_1.with_name(f"format_{version}"), tmp_path, dirs_exist_ok=True)
    tables = {path: path.read_text() for path in tmp_path.glob("*.csv")}
    command = ["run", str(tmp_path / "case_as_run.toml"), "--output", str(tmp_path), "--restart"]
    assert main([*command, "--set", "time.end=0.2", *overrides]) == 0
    assert len(tables) == 3 and all(path.read_text().startswith(text) for path, text in tables.items())
    columns = read_columns(tmp_path)
    assert columns["velocity_y"][-1] == pytest.approx(0.095, rel=0.1)
    assert columns["volume"] == pytest.approx(columns["volume"][0], rel=1e-9)
    assert (columns["unknowns"][-1] > 1.5 * columns["unknowns"][0]) == bool(overrides)
    assert overview(Pictures(tmp_path)).axes
