"""Caches that are damaged, shared between nodes, or used by another version."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
from commands import python
from pyop2.configuration import configuration

from firedrake_cutfem import backend
from firedrake_cutfem.backend import disk_cache, libraries

AREAS = """
import firedrake as fd
from firedrake_cutfem import ActiveForm, Cut
half = Cut(fd.SpatialCoordinate(fd.UnitSquareMesh(3, 3))[0] - 0.4).negative
print(fd.assemble(1 * half.dx), ActiveForm(1 * half.dx).assemble())
"""


def test_damaged_files_are_rebuilt_once(tmp_path):
    folders = {
        "PYOP2_CACHE_DIR": str(tmp_path / "c"),
        "FIREDRAKE_TSFC_KERNEL_CACHE_DIR": str(tmp_path / "forms"),
    }

    def files_after_a_run():
        result = python(AREAS, environment=folders)
        assert result.returncode == 0, result.stderr
        assert list(map(float, result.stdout.split())) == pytest.approx([0.4, 0.4])
        paths = {path.resolve() for suffix in ("so", "pickle") for path in tmp_path.rglob(f"*.{suffix}")}
        return {path: path.stat().st_mtime_ns for path in paths}

    files = files_after_a_run()
    assert {path.suffix for path in files} == {".so", ".pickle"}
    for path in files:
        os.truncate(path, path.stat().st_size // 3)
    assert files_after_a_run() == files_after_a_run()


def test_library_with_a_block_of_zeros_is_rebuilt_under_a_new_name(tmp_path, monkeypatch):
    monkeypatch.setitem(configuration, "cache_dir", str(tmp_path))
    first = Path(backend.Library(code := "int nine(void) { return 9; }").file())
    first.write_bytes(damaged := first.read_bytes()[:4096] + bytes(4096) + first.read_bytes()[8192:])
    assert backend.Library(code).functions.nine() == 9 and first.read_bytes() == damaged


def test_build_that_loses_a_race_replaces_nothing(tmp_path):
    """Where locks do not reach other nodes, one of these may publish while this one compiles."""
    entry = tmp_path / "kernel.so"

    def build(name, text, meanwhile="true"):
        command = f"{meanwhile} && echo {text} > {tmp_path / name}"
        return [sys.executable, str(libraries.BUILD_ONCE), str(entry), "wait", str(tmp_path / name), command]

    other_node = f"rm {entry.with_suffix('.lock')} && {subprocess.list2cmdline(build('theirs', 'first'))}"
    subprocess.run(build("ours", "second", other_node), check=True, timeout=60)
    assert entry.read_text() == "first\n"


def test_versions_do_not_share_kernels(monkeypatch):
    def places():
        return {backend.Library("int ten(void) { return 10; }").file(), disk_cache.cache_folder.__wrapped__()}

    ours = places()
    for module in (libraries, disk_cache):
        monkeypatch.setattr(module, "__version__", "0.0.1")
    assert places().isdisjoint(ours)
