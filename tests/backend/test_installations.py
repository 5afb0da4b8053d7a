"""Builds of PETSc and processors other than this machine's."""

import ctypes
import os
import subprocess
from pathlib import Path

import firedrake as fd
import numpy as np
import pytest
from commands import launch, python, run_words
from pyop2 import compilation

from firedrake_cutfem.backend import Library, installation, versions
from firedrake_cutfem.backend import libraries as library_module
from firedrake_cutfem.cut.kernels import index_address

ROOT = Path(__file__).parents[2]


def test_complex_build_is_refused_at_once(tmp_path):
    prelude = "import sys; words, sys.argv[1:] = sys.argv[1:], []\nimport firedrake\n"
    prelude += "firedrake.PETSc.ScalarType = complex\nsys.argv += words"
    result = launch(run_words(tmp_path / "out"), prelude=prelude)
    assert result.returncode == 2 and "complex128" in result.stderr
    assert not (tmp_path / "out").exists()


def test_indices_of_another_width_never_reach_a_kernel():
    other = np.int64 if fd.PETSc.IntType == np.int32 else np.int32
    with pytest.raises(TypeError, match="indices"):
        index_address(np.zeros(3, other))


def test_unlike_processors_do_not_share_kernels(tmp_path, monkeypatch):
    def libraries(cpu_info):
        """One of ours, and one of Firedrake's."""
        (tmp_path / "cpuinfo").write_text(cpu_info)
        with monkeypatch.context() as patch:
            patch.setattr(installation, "CPU_INFO", tmp_path / "cpuinfo")
            patch.setattr(library_module, "processor_key", installation.processor_key.__wrapped__)
            code, compiler = "int one(void) { return 1; }", compilation.sniff_compiler("mpicc", fd.COMM_SELF)
            paths = Library(code).file(), compilation.make_so(compiler(), code, "c", fd.COMM_SELF)
        assert [ctypes.CDLL(path).one() for path in paths] == [1, 1]
        return set(paths)

    first = libraries("processor : 0\ncpu MHz : 2100\nflags : avx2\n")
    assert libraries("processor : 0\ncpu MHz : 3000\nflags : avx2\nprocessor : 1\nflags : avx2\n") == first
    assert libraries("processor : 0\ncpu MHz : 2100\nflags : avx2 avx512f\n").isdisjoint(first)


ONE_MORE_FLAG = """
import pathlib
from mpi4py import MPI
read = pathlib.Path.read_text
def with_flag(path, *given, **more):
    is_other = str(path) == "/proc/cpuinfo" and MPI.COMM_WORLD.rank
    return read(path, *given, **more) + "flags : one_more\\n" * is_other
pathlib.Path.read_text = with_flag
import firedrake as fd
from firedrake_cutfem import ActiveForm, Cut
mesh = fd.UnitSquareMesh(4, 4)
half = Cut(fd.SpatialCoordinate(mesh)[0] - 0.4).negative
fd.PETSc.Sys.Print(fd.assemble(1 * fd.ds(mesh)), ActiveForm(1 * half.dx).assemble())
"""


def test_ranks_may_report_different_processors():
    result = python(ONE_MORE_FLAG, ranks=2)
    assert result.returncode == 0, result.stderr
    assert list(map(float, result.stdout.split())) == pytest.approx([4, 0.4])


def test_another_firedrake_is_refused_by_name(tmp_path):
    prelude = "from importlib import metadata\nversion = metadata.version\n"
    prelude += "metadata.version = lambda name: '2026.4.1' if name == 'firedrake' else version(name)"
    result = launch(run_words(tmp_path / "out"), prelude=prelude)
    assert (
        result.returncode == 2
        and "needs Firedrake 2026.10, and this environment has 2026.4.1" in result.stderr
    )
    assert f"firedrake>={versions.FIREDRAKE_RELEASE}," in (ROOT / "setup.cfg").read_text()


@pytest.mark.parametrize("script", ["with-firedrake", "build-firedrake"])
def test_scripts_refuse_an_old_python_before_they_build(tmp_path, script):
    (tmp_path / "python3").write_text('#!/bin/sh\n[ "$1" = --version ] && echo Python 3.9.18\n')
    (tmp_path / "python3").chmod(0o755)
    environment = os.environ | {
        "PATH": f"{tmp_path}:{os.environ['PATH']}",
        "FIREDRAKE_CUTFEM_CACHE": str(tmp_path),
    }
    command = [ROOT / "scripts" / script, tmp_path / "prefix"]
    result = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert (
        result.returncode == 2 and "needs Python 3.11 or later, and python3 is Python 3.9.18" in result.stderr
    )
    assert [path.name for path in tmp_path.iterdir()] == ["python3"]
