"""Closest points, and the level set's linear solves."""

import firedrake as fd
import numpy as np
import pytest
from firedrake.petsc import PETSc
from hypothesis import given, settings
from hypothesis import strategies as st

from firedrake_cutfem import Cut
from firedrake_cutfem.cut.meshes import node_coordinates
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


def test_unstable_preconditioner_cannot_pass_for_convergence():
    # The matrix is well conditioned, but a sweep divides by its tiny first entry.
    dense = np.eye(40) + 0.3 * np.eye(40, k=1) - 0.3 * np.eye(40, k=-1)
    dense[0, 0] = 1e-13
    matrix = PETSc.Mat().createDense(dense.shape, array=dense, comm=PETSc.COMM_SELF).convert("aij")
    load = PETSc.Vec().createWithArray(np.ones(40), comm=PETSc.COMM_SELF)
    (solution,) = linear.solve(matrix, [load], "levelset_")
    assert solution == pytest.approx(np.linalg.solve(dense, np.ones(40)), abs=1e-4)
