"""A folder that is in use, and jobs that would write to one folder several times."""

import shutil
import subprocess
import sys
from os import environ

import pytest
from commands import launch, python, run_words

from firedrake_cutfem import InputError, Results
from firedrake_cutfem.cli import main
from verification.cases import simulation
from verification.measures import read_columns

PAUSE_AFTER_TWO_STEPS = """
import sys, firedrake_cutfem.cli as cli, firedrake_cutfem.command.stopping as stopping
calls = []
def pause(_):
    if len(calls) == 2:
        print("paused", flush=True), input()
    return calls.append(1) or ""
stopping.StopRequests.reason = pause
sys.exit(cli.main())
"""


def contents(folder):
    return {
        path: (path.read_bytes(), path.stat().st_mtime_ns) for path in folder.rglob("*") if path.is_file()
    }


def bubble():
    return simulation("rising_bubble_2d", "mesh.cells=[8, 16]")


def test_second_run_touches_nothing_and_a_killed_one_blocks_nothing(tmp_path, capsys):
    command = [sys.executable, "-c", PAUSE_AFTER_TWO_STEPS, *run_words(tmp_path)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=dict(environ)) as first:
        assert b"paused\n" in first.stdout
        before = contents(tmp_path)
        for flags in ([], ["--restart"], ["--overwrite"]):
            assert main([*run_words(tmp_path), *flags]) == 2
            assert "is in use by another run" in capsys.readouterr().err
        with pytest.raises(InputError, match="is in use by another run"):
            Results(tmp_path, bubble(), overwrite=True)
        assert contents(tmp_path) == before
        first.kill()
    assert main([*run_words(tmp_path, "time.end=0.2"), "--restart"]) == 0
    assert list(read_columns(tmp_path)["time"]) == [0, 0.05, 0.1, 0.15, 0.2]


def test_script_may_open_a_folder_again_but_never_has_two_writers(tmp_path):
    folder, one, other = tmp_path / "out", bubble(), bubble()
    with Results(folder, one) as closed, pytest.raises(InputError, match="in use"):
        Results(folder, other, overwrite=True)
    # Another process may have it now, although `closed` still exists.
    claim = (
        "import sys, pathlib; from firedrake_cutfem.results.lock import FolderLock; "
        "FolderLock(pathlib.Path(sys.argv[1])).acquire()"
    )
    assert python(claim, [folder]).returncode == 0 and closed

    older = Results(folder, one, restart=True)
    with pytest.raises(InputError, match="already holds results"):
        Results(folder, other)
    assert "in use" in python(claim, [folder]).stderr
    one.step(0.05), older.write()
    newer = Results(folder, other, overwrite=True)
    one.step(0.05), other.step(0.01), newer.write()
    with pytest.raises(InputError, match="in use"):
        older.write()
    assert list(read_columns(folder)["time"]) == [0, 0.01]

    shutil.rmtree(folder)
    newest = Results(folder, one)
    del older, newer
    assert "in use" in python(claim, [folder]).stderr and newest


def test_serial_copies_from_srun_are_refused(tmp_path, monkeypatch, capsys):
    words = run_words(tmp_path / "out", "time.end=0.05")
    for name, value in {"SLURM_NTASKS": "4", "SLURM_PROCID": "0", "SLURM_STEP_NUM_TASKS": "4"}.items():
        monkeypatch.setenv(name, value)
    assert main(words) == 2 and not (tmp_path / "out").exists()
    assert (
        "srun has started 4 serial copies" in (message := capsys.readouterr().err) and "--mpi=pmix" in message
    )
    # A batch script may run one process although its job has more tasks.
    monkeypatch.delenv("SLURM_STEP_NUM_TASKS")
    assert main(words) == 0


def test_serial_h5py_is_refused_before_results_are_deleted(tmp_path):
    (tmp_path / "diagnostics.csv").write_text("earlier results")
    before = contents(tmp_path)
    prelude = "import h5py, types\nh5py.get_config = lambda: types.SimpleNamespace(mpi=False)"
    result = launch([*run_words(tmp_path), "--overwrite"], 2, prelude)
    assert result.returncode == 2 and result.stderr.count("HDF5_MPI=ON") == 1
    assert contents(tmp_path) == before and "Setting up" not in result.stdout
