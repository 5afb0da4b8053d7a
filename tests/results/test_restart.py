"""Runs that are stopped, killed or damaged, and continued."""

import errno
import json
import os
import shutil
import signal
import subprocess
import zlib
from collections import defaultdict
from pathlib import Path
from xml.etree import ElementTree

import h5py
import numpy as np
import pytest
from commands import FORMAT_1, assert_same_history, launch, python, run_words
from mpi4py import MPI
from vtkmodules.vtkFiltersVerdict import vtkCellSizeFilter
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader

from firedrake_cutfem import Results
from firedrake_cutfem.cli import main
from firedrake_cutfem.results.pictures import Pictures
from verification.cases import EXAMPLES
from verification.measures import corrected_drift, read_columns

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
PETSC_WITHOUT_OPEN_MPI = """
import ctypes, signal, petsctools, firedrake_cutfem.command.stopping as stopping
init, reason = petsctools.init, stopping.StopRequests.reason
petsctools.init = lambda *a, **k: (init(*a, **k), ctypes.CDLL(None).signal(signal.SIGTERM, None))
stopping.StopRequests.reason = lambda self: signal.raise_signal(signal.SIGTERM) or reason(self)
"""
LIMITED_FILE_SYSTEM = b"""
#include <errno.h>
#include <sys/stat.h>
int flock(int file, int operation) { return errno = ENOLCK, -1; }
int fsync(int file) { struct stat s; return fstat(file, &s), S_ISDIR(s.st_mode) ? errno = EINVAL, -1 : 0; }
int posix_fallocate64(int file, long start, long length) { return EOPNOTSUPP; }
"""
#: A seccomp filter makes the system call fail as it does on NFS 3. Prints the blocks that glibc then fills.
WITHOUT_FALLOCATE = """
import ctypes, errno, os, pathlib, platform, struct, sys
path = pathlib.Path(sys.argv.pop())
from firedrake_cutfem.storage.checkpoint import check_room
number = {"x86_64": 285, "aarch64": 47}[platform.machine()]
rules = [(0x20, 0, 0, 0), (0x15, 0, 1, number), (6, 0, 0, 0x50000 | errno.EOPNOTSUPP), (6, 0, 0, 0x7FFF0000)]
program = ctypes.create_string_buffer(b"".join(struct.pack("HBBI", *rule) for rule in rules))
prctl = ctypes.CDLL(None).prctl
assert prctl(38, 1, 0, 0, 0) == prctl(22, 2, struct.pack("HP", 4, ctypes.addressof(program)), 0, 0) == 0
allocate, sizes = os.posix_fallocate, []
def recording(file, *span):
    try:
        allocate(file, *span)
    finally:
        sizes.append(os.fstat(file).st_size // 4096)
os.posix_fallocate = recording
with open(path, "wb") as file:
    os.posix_fallocate(file.fileno(), 0, 1 << 20)
path.unlink()
check_room(path, 1 << 20)
print(*sizes)
"""


@pytest.fixture(scope="module")
def straight(tmp_path_factory):
    folder = tmp_path_factory.mktemp("straight")
    assert main(run_words(folder)) == 0
    return folder


def restart(folder, *overrides):
    return main([*run_words(folder, *overrides), "--restart"])


def rows_until(folder, time):
    """With their wall times, which show whether a row was kept or computed again."""
    _, *rows = (folder / "diagnostics.csv").read_text().splitlines()
    return [row for row in rows if float(row.split(",")[0]) <= time]


def assert_continues_from(time, folder, straight, capsys):
    kept = rows_until(folder, time)
    assert restart(folder) == 0
    output = capsys.readouterr()
    assert f"Restarting from t = {time}." in output.out
    assert len(kept) == round(time / 0.05) + 1 and rows_until(folder, time) == kept
    assert_same_history(folder, straight)
    return output.err


def areas_of_parts(series):
    """For each time, the area in each of the parts that the series lists."""
    areas = defaultdict(list)
    for entry in ElementTree.parse(series).iter("DataSet"):
        reader, sizes = vtkXMLUnstructuredGridReader(), vtkCellSizeFilter()
        assert reader.CanReadFile(str(series.parent / entry.get("file")))
        reader.SetFileName(series.parent / entry.get("file"))
        sizes.SetInputConnection(reader.GetOutputPort())
        sizes.ComputeSumOn()
        sizes.Update()
        areas[float(entry.get("timestep"))].append(
            sizes.GetOutput().GetFieldData().GetArray("Area").GetValue(0)
        )
    return areas


def test_killed_during_a_write_and_continued_on_other_ranks(tmp_path, straight, capsys):
    assert launch(run_words(tmp_path), prelude=KILL_WHILE_SAVING).returncode == -signal.SIGKILL
    assert (tmp_path / "checkpoints" / "step_000004.h5.partial").exists()
    result = launch([*run_words(tmp_path, "time.end=0.3"), "--restart"], ranks=2)
    assert result.returncode == 0, result.stderr
    assert "Restarting from t = 0.1." in result.stdout and "damaged" not in result.stderr
    assert "100%" in result.stdout and "\x1b" not in result.stdout  # A job's log has plain lines.
    assert not any(tmp_path.glob("checkpoints/*.partial"))
    assert_continues_from(0.3, tmp_path, straight, capsys)

    # ParaView shows as many parts at every time as the first one has.
    outer, inner = (areas_of_parts(tmp_path / f"{name}.pvd") for name in ("outer", "inner"))
    assert {time: len(parts) for time, parts in outer.items()} == dict.fromkeys((0, 0.1, 0.2, 0.3, 0.4), 2)
    assert [sum(outer[time] + inner[time]) for time in outer] == pytest.approx([2] * 5)
    for time in (0.3, 0.4):
        assert Pictures(tmp_path).surface(time).shape == Pictures(straight).surface(time).shape


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGUSR1])
def test_signal_finishes_the_step_and_saves(tmp_path, straight, monkeypatch, capsys, number):
    write = Results.write

    def signalling(self):
        write(self)
        if read_columns(tmp_path)["time"][-1] == 0.15:
            signal.raise_signal(number)

    monkeypatch.setattr(Results, "write", signalling)
    assert main(run_words(tmp_path)) == 75
    assert read_columns(tmp_path)["time"][-1] == 0.15
    assert Pictures(tmp_path).times == [0, 0.1, 0.15]
    assert number.name in (tmp_path / "stopped.txt").read_text()
    assert_continues_from(0.15, tmp_path, straight, capsys)
    assert not (tmp_path / "stopped.txt").exists()


def test_sigterm_saves_where_petsc_takes_that_signal(tmp_path):
    result = launch(run_words(tmp_path), prelude=PETSC_WITHOUT_OPEN_MPI)
    assert result.returncode == 75, result.stderr
    assert "Stopped by SIGTERM at t = 0.05" in result.stdout


@pytest.mark.parametrize(
    "damage", [lambda data: data[:5000], lambda data: data[:20000] + b"?" * 8 + data[20008:]]
)
def test_damaged_checkpoint_falls_back(tmp_path, straight, capsys, damage):
    shutil.copytree(straight, tmp_path, dirs_exist_ok=True)
    newest = tmp_path / "checkpoints" / "step_000008.h5"
    newest.write_bytes(damaged := damage(newest.read_bytes()))
    assert "falling back to step_000006.h5" in assert_continues_from(0.3, tmp_path, straight, capsys)
    assert newest.with_suffix(".h5.damaged").read_bytes() == damaged


@pytest.mark.parametrize("ranks", [1, 2])
def test_file_system_without_locks_or_syncs(tmp_path, straight, monkeypatch, capsys, ranks):
    library, folder = tmp_path / "limited.so", tmp_path / "out"
    subprocess.run(
        ["cc", "-shared", "-fPIC", "-o", library, "-xc", "-"], input=LIMITED_FILE_SYSTEM, check=True
    )
    monkeypatch.setenv("LD_PRELOAD", str(library))
    result = launch(run_words(folder, "time.end=0.1"), ranks)
    assert result.returncode == 0, result.stderr
    assert_continues_from(0.1, folder, straight, capsys)


def test_file_system_without_fallocate_is_not_filled_twice(tmp_path):
    result = python(WITHOUT_FALLOCATE, [tmp_path / "room"])
    assert result.returncode == 0, result.stderr
    emulated, ours = map(int, result.stdout.split())
    assert emulated > 200 and ours == 0


def test_checkpoint_writes_only_the_rows_since_the_last_one(straight):
    entries = (straight / "checkpoints" / "history.jsonl").read_text().splitlines()
    assert [len(json.loads(entry)["diagnostics"][1]) for entry in entries] == [2, 2, 2, 2, 2]
    with h5py.File(straight / "checkpoints" / "step_000008.h5") as file:
        assert len(json.dumps(json.loads(zlib.decompress(file["header"][:].tobytes()))["notes"])) < 100


def test_restart_restores_tables_that_were_lost(tmp_path, straight):
    shutil.copytree(straight, tmp_path, dirs_exist_ok=True)
    (tmp_path / "diagnostics.csv").write_text("time;volume")
    (tmp_path / "bodies.csv").unlink()
    assert restart(tmp_path) == 0
    assert all((tmp_path / path.name).read_text() == path.read_text() for path in straight.glob("*.csv"))


@pytest.mark.parametrize(
    "damage", [Path.unlink, lambda path: path.write_text(path.read_text().replace("0", "1"))]
)
def test_run_goes_on_without_its_history_and_keeps_the_earlier_tables(tmp_path, straight, capsys, damage):
    shutil.copytree(straight, tmp_path, dirs_exist_ok=True)
    damage(tmp_path / "checkpoints" / "history.jsonl")
    assert restart(tmp_path, "time.end=0.45") == restart(tmp_path, "time.end=0.5") == 0
    assert capsys.readouterr().err.count("begin anew") == 1
    assert (tmp_path / "diagnostics_kept_1.csv").read_text() == (straight / "diagnostics.csv").read_text()
    assert list(read_columns(tmp_path)["time"]) == [0.45, 0.5]


def test_checkpoint_of_another_case_is_refused(straight, capsys):
    assert restart(straight, "inner.density=50") == 2
    assert "inner.density is 100.0 in the checkpoint and 50.0 in the case" in capsys.readouterr().err


def test_full_disk_leaves_the_last_checkpoint_whole(tmp_path, straight, monkeypatch, capsys):
    def no_space(*_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    assert main(run_words(tmp_path, "time.end=0.1")) == 0
    saved = {path: path.read_bytes() for path in tmp_path.glob("checkpoints/*")}
    with monkeypatch.context() as patch:
        patch.setattr(os, "posix_fallocate", no_space)
        assert restart(tmp_path) == 1
    assert "No space left" in capsys.readouterr().err
    assert {path: path.read_bytes() for path in tmp_path.glob("checkpoints/*")} == saved
    assert_continues_from(0.1, tmp_path, straight, capsys)


def test_results_of_format_1_open_and_continue(tmp_path, capsys):
    shutil.copytree(FORMAT_1, tmp_path, dirs_exist_ok=True)
    stored, columns = (tmp_path / "diagnostics.csv").read_text(), read_columns(tmp_path)
    (tmp_path / "bodies.csv").write_text("the user's own")
    assert main(["plot", str(tmp_path)]) == 0
    assert {path.stem for path in tmp_path.glob("*.png")} == {"diagnostics", "interface"}
    for end in (0.15, 0.2):
        words = ["run", str(tmp_path / "case_as_run.toml"), "--output", str(tmp_path), "--restart"]
        assert main([*words, "--set", f"time.end={end}"]) == 0
    assert (tmp_path / "diagnostics.csv").read_text().startswith(stored)
    assert list(read_columns(tmp_path)) == list(columns)
    assert read_columns(tmp_path)["velocity_y"][-1] == pytest.approx(0.095, rel=0.1)
    bodies = read_columns(tmp_path, "bodies")
    assert (list(bodies["time"]), list(bodies["body"])) == ([0.15, 0.2], [1, 1])
    assert (tmp_path / "bodies_kept_1.csv").read_text() == "the user's own"
    assert capsys.readouterr().err.count("bodies_kept") == 1
    assert main(["plot", str(tmp_path)]) == 0 and (tmp_path / "boundaries.png").exists()


def test_released_checkpoint_keeps_its_volume_setting(tmp_path, capsys):
    shutil.copytree(FORMAT_1, tmp_path / "out")
    stored = (FORMAT_1 / "case_as_run.toml").read_text()
    assert "conserve_volume = false\n" in stored
    (tmp_path / "silent.toml").write_text(stored.replace("conserve_volume = false\n", ""))
    words = ["run", str(tmp_path / "silent.toml"), "--output", str(tmp_path / "out"), "--restart", "--set"]
    assert main([*words, "method.conserve_volume=true"]) == 2
    assert "conserve_volume is False in the checkpoint" in capsys.readouterr().err
    assert main([*words, "time.end=0.15"]) == main([*words, "time.end=0.2"]) == 0
    assert "conserve_volume = false" in (tmp_path / "out" / "case_as_run.toml").read_text()
    assert (abs(np.diff(read_columns(tmp_path / "out")["volume"][-3:])) > 1e-8).all()


def test_probes_may_come_and_go_but_not_move(tmp_path, straight, capsys):
    shutil.copytree(straight, tmp_path, dirs_exist_ok=True)
    assert restart(tmp_path, "time.end=0.5", "output.probes.above=[0.5, 1]") == 2
    assert "another name" in capsys.readouterr().err
    assert restart(tmp_path, "time.end=0.5", "output.probes={below = [0.5, 0.1]}") == 0
    before, after = read_columns(straight, "probes"), read_columns(tmp_path, "probes")
    np.testing.assert_equal(after["above_pressure"], [*before["above_pressure"], np.nan, np.nan])
    np.testing.assert_equal(after["below_fluid"], [np.nan] * 9 + [0, 0])


def merger_words(folder):
    coarse = ("mesh.cells=[12, 8]", "output.every=0.5", "output.checkpoint_every=0.5", "time.end=3")
    return run_words(folder, example="merging_bubbles", base=coarse)


def assert_follows_the_merger(folder):
    columns, bodies = read_columns(folder), read_columns(folder, "bodies")
    apart = columns["bodies"] == 2
    assert apart[0] and not apart[-1]
    assert list(bodies["body"]) == [1, 2] * apart.sum() + [3] * (~apart).sum()
    left, right, merged = (bodies["body"] == number for number in (1, 2, 3))
    assert bodies["centroid_x"][left][0] == pytest.approx(-0.21, abs=1e-3)
    assert bodies["centroid_x"][right] == pytest.approx(-bodies["centroid_x"][left], abs=1e-3)
    travelled = np.trapezoid(bodies["velocity_x"][left], bodies["time"][left])
    assert bodies["centroid_x"][left][-1] + 0.21 == pytest.approx(travelled, rel=0.1)
    assert bodies["volume"][left] == pytest.approx(np.pi * 0.15**2, rel=0.02)
    assert bodies["volume"][merged] == pytest.approx(columns["volume"][0])


def test_bubbles_merge_and_a_restart_continues_as_the_straight_run(tmp_path, capsys):
    assert main(merger_words(tmp_path / "straight")) == 0
    columns = read_columns(tmp_path / "straight")
    assert columns["circularity"][0] == pytest.approx(0.5**0.5, rel=0.01)
    assert corrected_drift(columns) < 1e-8
    assert columns["circularity"][columns["time"] == 2.5].item() > 0.9
    assert_follows_the_merger(tmp_path / "straight")
    shutil.copytree(tmp_path / "straight", tmp_path / "restarted")
    max((tmp_path / "restarted").glob("checkpoints/*.h5")).unlink()  # Leaves the one of t = 2.5.
    assert main([*merger_words(tmp_path / "restarted"), "--restart"]) == 0
    assert "Restarting from t = 2.5." in capsys.readouterr().out
    assert_same_history(tmp_path / "restarted", tmp_path / "straight")


@pytest.mark.parallel(2)
def test_bodies_are_followed_through_a_merger_on_two_ranks(tmp_path):
    folder = MPI.COMM_WORLD.bcast(tmp_path)
    assert main(merger_words(folder)) == 0
    assert_follows_the_merger(folder)


def test_slurm_script_will_requeue_and_continue(tmp_path, straight):
    for name, body in (
        # With KillOnBadExit, the status is that of the ranks that Slurm has killed.
        ("srun", 'python3 -m firedrake_cutfem "${@:2}" || exit 137'),
        ("scontrol", 'echo "scontrol $*"'),
    ):
        (tmp_path / name).write_text(f"#!/bin/bash\n{body}\n")
        (tmp_path / name).chmod(0o755)
    environment = os.environ | {"PATH": f"{tmp_path}:{os.environ['PATH']}", "SLURM_JOB_ID": "7"}
    _, case, _, folder, *settings = run_words(tmp_path / "out")

    def job(*flags):
        command = ["bash", EXAMPLES / "requeue.slurm", case, folder, *settings, *flags]
        result = subprocess.run(command, env=environment, capture_output=True, text=True)
        return result.returncode, result.stdout

    status, output = job("--wall-time", "0.1")
    assert status == 0 and "scontrol requeue 7" in output
    kept = rows_until(tmp_path / "out", 1)
    assert Pictures(tmp_path / "out").times == [0, 0.05]
    assert job("--set", "inner.density=-1") == (137, "")
    status, output = job()
    assert status == 0 and "Restarting from t = 0.05." in output and "scontrol" not in output
    assert rows_until(tmp_path / "out", 0.05) == kept
    assert_same_history(tmp_path / "out", straight)
