"""Builds of PETSc and processors other than this machine's."""

import firedrake as fd
import numpy as np
import pytest
from commands import launch, run_words
from pyop2.configuration import configuration

from firedrake_cutfem.backend import Library, installation
from firedrake_cutfem.cut.loops import index_address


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
    fd.UnitSquareMesh(1, 1)
    assert installation.processor_key() in configuration["cflags"]

    def library(cpu_info):
        (tmp_path / "cpuinfo").write_text(cpu_info)
        with monkeypatch.context() as patch:
            patch.setattr(installation, "CPU_INFO", tmp_path / "cpuinfo")
            patch.setitem(fd.parameters["pyop2_options"], "cflags", "")
            installation.key_kernels_by_processor()
            built = Library("int one(void) { return 1; }")
            assert built.functions.one() == 1
            return built.path

    first = library("processor : 0\ncpu MHz : 2100\nflags : avx2\n")
    assert library("processor : 0\ncpu MHz : 3000\nflags : avx2\nprocessor : 1\nflags : avx2\n") == first
    assert library("processor : 0\ncpu MHz : 2100\nflags : avx2 avx512f\n") != first
