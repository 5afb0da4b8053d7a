"""Unknowns of a Real space in the fast path."""

import firedrake as fd
import numpy as np
import pytest
from firedrake.petsc import PETSc

from firedrake_cutfem import ActiveForm, ActiveUnknowns, Cut


def check_neumann_problem(cells, first):
    """On a disc, with a multiplier for the mean. It takes up the excess of the source, which is 3."""
    mesh = fd.UnitSquareMesh(cells, cells)
    offset, radius = fd.SpatialCoordinate(mesh) - fd.as_vector([0.45, 0.52]), fd.Constant(0.4)
    square = fd.dot(offset, offset)
    cut, order = Cut(square - radius**2, 2), slice(None, None, 1 if first == "field" else -1)
    inside = cut.negative
    space = fd.MixedFunctionSpace([fd.FunctionSpace(mesh, "CG", 2), fd.FunctionSpace(mesh, "R", 0)][order])
    (u, c), (v, d) = fd.TrialFunctions(space)[order], fd.TestFunctions(space)[order]
    a = (fd.dot(fd.grad(u), fd.grad(v)) + c * v + u * d) * inside.dx + inside.ghost_penalty(u, v)
    matrix, load = ActiveForm(a), ActiveForm((3 - 4) * v * inside.dx + 2 * radius * v * cut.interface)
    unknowns, result = ActiveUnknowns(space, inside), fd.Function(space)
    # The smaller disc leaves fewer nodes active.
    for value in (0.4, 0.23):
        radius.assign(value)
        cut.update()
        unknowns.update()
        solver, values = PETSc.KSP().create(mesh.comm), unknowns.create_vector()
        solver.setType("preonly")
        solver.pc.setType("lu")
        solver.pc.setFactorSolverType("mumps")
        solver.setOperators(matrix.assemble(unknowns))
        solver.solve(load.assemble(unknowns), values)
        field, multiplier = unknowns.to_function(values, result).subfunctions[order]
        assert float(multiplier) == pytest.approx(3, rel=1e-4)
        assert fd.assemble((field - square + value**2 / 2) ** 2 * inside.dx) < 1e-12
        assert np.array_equal(unknowns.to_vector(result).array_r, values.array_r)


@pytest.mark.parametrize(("cells", "first"), [(8, "field"), (40, "multiplier")])
def test_multiplier_fixes_the_mean(cells, first):
    """On the finer mesh its row is long enough to be searched by halves."""
    check_neumann_problem(cells, first)


@pytest.mark.parallel(2)
def test_multiplier_fixes_the_mean_on_two_ranks():
    check_neumann_problem(40, "field")


def test_global_unknown_on_interior_facets_counts_once():
    mesh = fd.UnitSquareMesh(4, 4)
    inside, reals = Cut(fd.SpatialCoordinate(mesh)[0] - 0.3).negative, fd.FunctionSpace(mesh, "R", 0)
    form = fd.avg(fd.TrialFunction(reals)) * fd.avg(fd.TestFunction(reals)) * inside.dS
    matrix = ActiveForm(form).assemble(ActiveUnknowns(reals, inside))
    assert matrix[0, 0] == pytest.approx(1 + 3 * 0.3 + 4 * 0.3 * 2**0.5)
