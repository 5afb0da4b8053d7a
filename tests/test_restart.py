"""Runs that are stopped, killed or damaged, and continued."""

import errno
import os
import shutil
import signal
import subprocess
from pathlib import Path

import pytest
from commands import assert_same_history, launch, run_words

from benchmarks.harness import EXAMPLES, drift, read_columns
from firedrake_cutfem.cli import main
from firedrake_cutfem.io.plots import Pictures
from firedrake_cutfem.io.run import Run

KILL_WHILE_SAVING = """
import os, signal
replace = os.replace
def dying(source, target):
    if str(target).endswith("step_000004.h5"):
        os.truncate(source, 999)
        os.kill(os.getpid(), signal.SIGKILL)
    replace(source, target)
os.replace = dying
"""


@pytest.fixture(scope="module")
def straight(tmp_path_factory):
    folder = tmp_path_factory.mktemp("straight")
    assert main(run_words(folder)) == 0
    return folder


def restart(folder, *overrides):
    return main([*run_words(folder, *overrides), "--restart"])


def test_killed_during_a_write_and_continued_on_other_ranks(tmp_path, straight):
    assert launch(run_words(tmp_path), prelude=KILL_WHILE_SAVING).returncode == -signal.SIGKILL
    result = launch([*run_words(tmp_path, "time.end=0.3"), "--restart"], ranks=2)
    assert "Restarting from t = 0.1" in result.stdout, result.stderr
    assert restart(tmp_path) == 0
    assert_same_history(tmp_path, straight)
    assert (tmp_path / "inner.pvd").read_text().count('part="0"') == 5
    assert Pictures(tmp_path).surface(0.3).shape == Pictures(straight).surface(0.3).shape


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGUSR1])
def test_signal_finishes_the_step_and_saves(tmp_path, straight, monkeypatch, number):
    write_row = Run._write_row

    def signalling(self, row):
        write_row(self, row)
        if row["time"] == 0.15:
            signal.raise_signal(number)

    monkeypatch.setattr(Run, "_write_row", signalling)
    assert main(run_words(tmp_path)) == 75
    assert (tmp_path / "checkpoints" / "step_000003.h5").exists()
    assert restart(tmp_path) == 0
    assert_same_history(tmp_path, straight)


@pytest.mark.parametrize(
    "damage", [lambda data: data[:5000], lambda data: data[:20000] + b"?" * 8 + data[20008:]]
)
def test_damaged_checkpoint_falls_back(tmp_path, straight, capsys, damage):
    shutil.copytree(straight, tmp_path, dirs_exist_ok=True)
    newest = tmp_path / "checkpoints" / "step_000008.h5"
    newest.write_bytes(damage(newest.read_bytes()))
    assert restart(tmp_path) == 0
    assert "falling back to step_000006.h5" in capsys.readouterr().err
    assert_same_history(tmp_path, straight)


def test_checkpoint_of_another_case_is_refused(straight, capsys):
    assert restart(straight, "inner.density=50") == 2
    assert "inner.density is 100.0 in the checkpoint and 50.0 in the case" in capsys.readouterr().err


def test_full_disk_leaves_the_last_checkpoint_whole(tmp_path, straight, monkeypatch, capsys):
    def no_space(*_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    assert main(run_words(tmp_path, "time.end=0.1")) == 0
    with monkeypatch.context() as patch:
        patch.setattr(os, "posix_fallocate", no_space)
        assert restart(tmp_path) == 1
    assert "No space left" in capsys.readouterr().err
    assert restart(tmp_path) == 0
    assert_same_history(tmp_path, straight)


def test_results_of_format_1_open_and_continue(tmp_path):
    shutil.copytree(Path(__file__).with_name("format_1"), tmp_path, dirs_exist_ok=True)
    stored = (tmp_path / "diagnostics.csv").read_text()
    assert main(["plot", str(tmp_path)]) == 0
    assert (
        main(
            [
                "run",
                str(tmp_path / "case_as_run.toml"),
                "--output",
                str(tmp_path),
                "--restart",
                "--set",
                "time.end=0.2",
            ]
        )
        == 0
    )
    assert (tmp_path / "diagnostics.csv").read_text().startswith(stored)
    assert read_columns(tmp_path)["velocity_y"][-1] == pytest.approx(0.095, rel=0.1)


def test_bubbles_merge_and_a_restart_continues_as_the_straight_run(tmp_path):
    def run(name, *flags):
        coarse = ("mesh.cells=[12, 8]", "output.every=0.5", "output.checkpoint_every=0.5", "time.end=3")
        assert main([*run_words(tmp_path / name, example="merging_bubbles", base=coarse), *flags]) == 0
        return read_columns(tmp_path / name)

    columns = run("straight")
    assert columns["circularity"][0] == pytest.approx(0.5**0.5, rel=0.01)
    assert drift(columns) < 1e-8
    assert columns["circularity"][columns["time"] == 2.5].item() > 0.9
    shutil.copytree(tmp_path / "straight", tmp_path / "restarted")
    max((tmp_path / "restarted").glob("checkpoints/*.h5")).unlink()  # Leaves the one of t = 2.5.
    run("restarted", "--restart")
    assert_same_history(tmp_path / "restarted", tmp_path / "straight")


def test_slurm_script_will_requeue_and_continue(tmp_path, straight):
    for name, body in (
        ("srun", 'exec python3 -m firedrake_cutfem "${@:2}"'),
        ("scontrol", 'echo "scontrol $*"'),
    ):
        (tmp_path / name).write_text(f"#!/bin/bash\n{body}\n")
        (tmp_path / name).chmod(0o755)
    environment = os.environ | {"PATH": f"{tmp_path}:{os.environ['PATH']}", "SLURM_JOB_ID": "7"}
    _, case, _, folder, *settings = run_words(tmp_path / "out")

    def job(*flags):
        command = ["bash", EXAMPLES / "requeue.slurm", case, folder, *settings, *flags]
        return subprocess.run(command, env=environment, capture_output=True, text=True, check=True).stdout

    assert "scontrol requeue 7" in job("--wall-time", "0.1")
    assert "scontrol" not in job()
    assert_same_history(tmp_path / "out", straight)
