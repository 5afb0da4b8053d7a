"""Building C code, and the vector code that forms become."""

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
