"""Closest points, and the level set's linear solves."""

import firedrake as fd
import numpy as np
import pytest
from firedrake.petsc import PETSc
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from scipy import sparse
from scipy.spatial import KDTree

from firedrake_cutfem import Cut, MeanCurvature
from firedrake_cutfem.cut.mesh.meshes import node_coordinates
from firedrake_cutfem.levelset import linear
from firedrake_cutfem.levelset.closest_point import signed_distance


@pytest.mark.parametrize("dimension", [2, 3])
@settings(max_examples=5)
@given(st.integers(0, 999))
def test_distance_to_a_ball_is_exact_up_to_its_limit(dimension, seed):
    space = fd.FunctionSpace(
        fd.UnitSquareMesh(12, 12) if dimension == 2 else fd.UnitCubeMesh(8, 8, 8), "CG", 2
    )
    points = node_coordinates(space)
    radii = np.linalg.norm(points - np.random.default_rng(seed).uniform(0.4, 0.6, dimension), axis=1)
    cut = Cut(fd.Function(space, val=radii**2 - 0.33**2))
    distance = signed_distance(cut, points, 0.2, np.zeros((1, dimension)))
    is_near, is_far = abs(radii - 0.33) < 0.15, abs(radii - 0.33) > 0.2
    assert distance[is_near] == pytest.approx(radii[is_near] - 0.33, abs=1e-7)
    assert distance[is_far] == pytest.approx(0.2 * np.sign(radii[is_far] - 0.33))


@settings(max_examples=5)
@given(st.integers(0, 999))
def test_a_small_value_beside_a_rough_interface_does_not_pass_for_a_small_distance(seed):
    space = fd.FunctionSpace(fd.UnitSquareMesh(24, 24), "CG", 1)
    points, random = node_coordinates(space), np.random.default_rng(seed)
    values = random.choice([-1, 1], len(points), p=[0.1, 0.9]) * 10 ** random.uniform(-4, 0, len(points))
    distance = signed_distance(Cut(fd.Function(space, val=values)), points, 0.2, np.zeros((1, 2)))
    lines = Figure().subplots().tricontour(*points.T, space.cell_node_list, values, [0]).allsegs[0]
    on_interface = np.concatenate([np.linspace(line[:-1], line[1:], 40).reshape(-1, 2) for line in lines])
    exact = np.minimum(KDTree(on_interface).query(points)[0], 0.2)
    assert (abs(distance) > 0.7 * (exact - np.sqrt(2) / 24 / 3)).all()


def test_unstable_preconditioner_cannot_pass_for_convergence():
    # The matrix is well conditioned, but a sweep divides by its tiny first entry.
    dense = np.eye(40) + 0.3 * np.eye(40, k=1) - 0.3 * np.eye(40, k=-1)
    dense[0, 0] = 1e-13
    matrix = PETSc.Mat().createDense(dense.shape, array=dense, comm=PETSc.COMM_SELF).convert("aij")
    load = PETSc.Vec().createWithArray(np.ones(40), comm=PETSc.COMM_SELF)
    (solution,) = linear.solve(matrix, [load], "levelset_")
    assert solution == pytest.approx(np.linalg.solve(dense, np.ones(40)), abs=1e-4)


def pivoting_system():
    """Symmetric, with so small a diagonal that MUMPS needs far more room than it expects."""
    line = sparse.diags([1.0, 1.0], [-1, 1], (100, 100))
    rows = (
        sparse.kronsum(line, line) + sparse.diags(np.random.default_rng(0).normal(0, 1e-2, 100**2))
    ).tocsr()
    matrix = PETSc.Mat().createAIJ(
        rows.shape, csr=(rows.indptr, rows.indices, rows.data), comm=PETSc.COMM_SELF
    )
    matrix.setOption(matrix.Option.SYMMETRIC, True)
    return rows, matrix, PETSc.Vec().createWithArray(np.ones(100**2), comm=PETSc.COMM_SELF)


@pytest.fixture
def options():
    database = PETSc.Options("pivoting_")
    yield database
    for name in database.getAll():
        del database[name]


def test_mumps_has_room_to_pivot(options):
    options["ksp_error_if_not_converged"] = True
    rows, matrix, load = pivoting_system()
    (solution,) = linear.solve(matrix, [load], "pivoting_", direct=True)
    assert rows @ solution == pytest.approx(1, abs=1e-9)


def test_the_fallback_is_an_lu_where_the_users_mumps_has_too_little_room(options, capfd):
    options["mat_mumps_icntl_14"], options["fallback_ksp_view"] = 1, None
    rows, matrix, load = pivoting_system()
    (solution,) = linear.solve(matrix, [load], "pivoting_", direct=True)
    assert "type: lu" in capfd.readouterr().out
    assert rows @ solution == pytest.approx(1, abs=1e-5)


@pytest.mark.parametrize(("size", "speck"), [(1e-13, -0.1), (1, 1e-7)])
def test_curvature_of_a_tiny_circle_and_of_one_beside_a_speck(size, speck):
    mesh = fd.SquareMesh(20, 20, size)
    x, y = fd.SpatialCoordinate(mesh) / size
    circle, peak = 0.26 - fd.sqrt((x - 0.4) ** 2 + (y - 0.4) ** 2), speck - abs(x - 0.9) - abs(y - 0.9)
    cut = Cut(fd.Function(fd.FunctionSpace(mesh, "CG", 2)).interpolate(size * fd.max_value(circle, peak)))
    vector = MeanCurvature(cut, 4e-6 * size**2, 4e-6 * size**2).vector
    on_circle = fd.conditional(x < 0.8, 1, 0) * fd.dot(vector, cut.normal)
    assert abs(fd.assemble(on_circle * cut.interface(degree=4))) == pytest.approx(2 * np.pi, rel=0.01)
