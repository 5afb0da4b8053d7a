"""Building C code, and the vector code that forms become."""

import ctypes
import shlex
import sys
import time

import firedrake as fd
import numpy as np
import pytest
from pyop2.configuration import configuration
from pyop2.exceptions import CompilationError

from firedrake_cutfem import ActiveForm, backend
from firedrake_cutfem.command.progress import CompileProgress


def test_only_a_new_kernel_is_announced_and_a_bad_one_is_reported(tmp_path, monkeypatch, capsys):
    monkeypatch.setitem(configuration, "cache_dir", str(tmp_path))
    for announcements in (1, 0):
        with CompileProgress(is_shown=True):
            assert backend.Library("int seven(void) { return 7; }").functions.seven() == 7
        assert capsys.readouterr().out.count("compiling kernel 1") == announcements
    with pytest.raises(CompilationError, match="no_such_name"):
        _ = backend.Library("int bad(void) { return no_such_name; }").functions


def test_a_rank_that_waits_in_mpi_does_not_keep_a_kernel_from_the_others(tmp_path, monkeypatch):
    monkeypatch.setitem(configuration, "cache_dir", str(tmp_path))
    built = backend.Library("int eight(void) { return 8; }")
    lock, deadline = built.path.with_suffix(".lock"), time.monotonic() + 60
    while not lock.exists() and time.monotonic() < deadline:
        time.sleep(0.001)
    time.sleep(0.005)
    other_rank = f"""
import ctypes, fcntl, os, signal
signal.alarm(30)
while True:
    with open({str(lock)!r}) as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if os.path.exists({str(built.path)!r}):
            break
assert ctypes.CDLL({str(built.path)!r}).eight() == 8
"""
    # Like a call of PETSc's, this one keeps the interpreter's lock, and so stops all other threads.
    assert ctypes.PyDLL(None).system(shlex.join([sys.executable, "-c", other_rank]).encode()) == 0


def test_lanes_branch_and_call_functions_each_for_itself():
    mesh = fd.UnitSquareMesh(5, 3)
    (x, y), c = fd.SpatialCoordinate(mesh), fd.Constant(0.4)
    f = fd.Function(fd.FunctionSpace(mesh, "CG", 1), val=np.random.default_rng(0).normal(size=24))
    integrand = (
        fd.conditional(fd.And(f > 0, fd.Or(fd.Not(x < c), c > 1)), fd.sqrt(f), 2.0)
        + fd.conditional(c < 1, c, f)
        + fd.max_value(f, c) * abs(f) ** 1.5
        + fd.as_vector([c, y**2])[1] * fd.atan2(f, c)
        + fd.bessel_J(1, f) * fd.sign(f)
    )
    form = integrand * fd.dx(degree=3) + integrand * fd.ds(degree=3) + fd.avg(integrand) * fd.dS(degree=3)
    assert ActiveForm(form).assemble() == pytest.approx(fd.assemble(form), rel=1e-12)
