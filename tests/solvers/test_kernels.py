"""The solvers' C code against dense linear algebra."""

import numpy as np
import pytest
from firedrake.petsc import PETSc
from mpi4py import MPI
from scipy import sparse

from firedrake_cutfem.solvers.frontal import FrontalLU
from firedrake_cutfem.solvers.gauss_seidel import GaussSeidel
from firedrake_cutfem.solvers.inner import submatrix
from firedrake_cutfem.solvers.system import Patches


def block_matrix(widths, random):
    """Dense and as PETSc's. It is unsymmetric, and its symmetric part is positive definite."""
    pattern = (random.random((len(widths),) * 2) < 0.4) | np.eye(len(widths), dtype=bool)
    pattern = np.repeat(np.repeat(pattern, widths, axis=0), widths, axis=1)
    dense = pattern * random.uniform(0.1, 1, pattern.shape) + 0.6 * len(pattern) * np.eye(len(pattern))
    rows = sparse.csr_array(dense)
    indices = (each.astype(PETSc.IntType) for each in (rows.indptr, rows.indices))
    return dense, PETSc.Mat().createAIJ(dense.shape, csr=(*indices, rows.data), comm=PETSc.COMM_SELF)


@pytest.mark.parametrize("size", [3, 6])
def test_sweeps_equal_block_gauss_seidel(size):
    random = np.random.default_rng(size)
    dense, matrix = block_matrix([size] * 8, random)
    patches = sparse.csr_array((np.ones(5), [1, 4, 6, 4, 5], [0, 3, 5]), shape=(2, 8))
    pc = PETSc.PC().createPython(
        GaussSeidel(size, Patches(patches, np.arange(2)), np.arange(8) == 3), PETSc.COMM_SELF
    )
    pc.setOperators(matrix), pc.setOptionsPrefix("once_")
    solution, load = matrix.createVecs()
    load.array[:] = random.normal(size=len(dense))
    options = PETSc.Options("once_")
    options["sweeps"] = options["band_sweeps"] = 1
    pc.apply(load, solution)
    del options["sweeps"], options["band_sweeps"]

    order, expected = [[0], [2], [7], [3], [1, 4, 6], [4, 5]], np.zeros(len(dense))
    for nodes in order + order[::-1]:
        rows = (size * np.array(nodes)[:, None] + np.arange(size)).ravel()
        expected[rows] += np.linalg.solve(dense[np.ix_(rows, rows)], (load.array_r - dense @ expected)[rows])
    assert solution.array_r == pytest.approx(expected, abs=1e-7)
    assert abs(np.linalg.solve(dense, load.array_r) - expected).max() > 1e-5


@pytest.mark.parametrize("seed", range(4))
def test_submatrix_equals_that_of_the_dense_matrix(seed):
    random = np.random.default_rng(seed)
    dense, matrix = block_matrix([1, 2, 3] * 4, random)
    rows, columns = (np.flatnonzero(random.random(len(dense)) < share) for share in (0.6, seed / 3))
    taken = sparse.csr_array(submatrix(matrix, rows, columns).getValuesCSR()[::-1], (len(rows), len(columns)))
    assert np.array_equal(taken.toarray(), dense[np.ix_(rows, columns)])


def distributed_grid_matrix(seed):
    """Dense and on all ranks: that of a grid with two unknowns at a node, without symmetric values."""
    random, line = (
        np.random.default_rng(seed),
        sparse.diags_array([1.0] * 3, offsets=[-1, 0, 1], shape=(9, 9)),
    )
    pattern = sparse.kron(sparse.kron(line, line), np.ones((2, 2))).toarray()
    dense = pattern * random.uniform(-1, 1, pattern.shape) + 6 * np.eye(len(pattern))
    # With an odd seed, the first rank has no rows.
    bounds = (
        np.linspace(-len(dense) * (seed % 2) / 2, len(dense), MPI.COMM_WORLD.size + 1).clip(0).astype(int)
    )
    own = slice(*bounds[MPI.COMM_WORLD.rank :][:2])
    rows = sparse.csr_array(dense[own])
    arrays = (rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data)
    return dense, own, PETSc.Mat().createAIJ(((rows.shape[0], len(dense)),) * 2, csr=arrays)


@pytest.mark.parallel(3)
@pytest.mark.parametrize("seed", range(2))
def test_factors_on_several_ranks_are_exact(seed):
    dense, own, matrix = distributed_grid_matrix(seed)
    pc, expected = PETSc.PC().createPython(FrontalLU()), np.cos(np.arange(len(dense)))
    pc.setOperators(matrix)
    solution, load = matrix.createVecs()
    load.array[:] = (dense @ expected)[own]
    pc.apply(load, solution)
    assert solution.array_r == pytest.approx(expected[own], abs=1e-12)


@pytest.mark.parallel(3)
@pytest.mark.parametrize("seed", range(2))
def test_submatrix_on_several_ranks_equals_that_of_the_dense_matrix(seed):
    dense, own, matrix = distributed_grid_matrix(seed)
    rows, columns = np.random.default_rng(seed).random((2, len(dense))) < 0.6
    taken = submatrix(matrix, np.flatnonzero(rows[own]), np.flatnonzero(columns[own]))
    found = sparse.csr_array(taken.getValuesCSR()[::-1], (rows[own].sum(), columns.sum()))
    assert np.array_equal(found.toarray(), dense[own][np.ix_(rows[own], columns)])
