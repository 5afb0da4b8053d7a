"""Functions at fixed points."""

import firedrake as fd
import numpy as np
import pytest

from firedrake_cutfem.cut.mesh.meshes import node_coordinates
from firedrake_cutfem.cut.mesh.points import Points, search_tree


@pytest.mark.parametrize("dimension", [2, 3])
def test_quadratic_is_exact_at_random_points_and_at_vertices(dimension):
    mesh = fd.UnitSquareMesh(4, 4) if dimension == 2 else fd.UnitCubeMesh(2, 2, 2)
    random, space = np.random.default_rng(dimension), fd.FunctionSpace(mesh, "CG", 2)
    matrix = random.normal(size=(dimension, dimension))
    positions = random.uniform(-0.1, 1.1, (200, dimension))
    positions[:50] = positions[:50].round() / 2 + 0.5

    def quadratic(x):
        return np.einsum("pi,ij,pj->p", x, matrix, x + 1)

    points, is_inside = Points(mesh, positions), ((positions >= 0) & (positions <= 1)).all(axis=1)
    assert list(points.is_in_mesh) == list(is_inside) and not is_inside.all()
    found = points.evaluate(space, quadratic(node_coordinates(space)))
    assert found[is_inside] == pytest.approx(quadratic(positions)[is_inside])


def test_tree_of_points_on_a_wall_finds_the_nearest():
    fd.assemble(1 * fd.dx(fd.UnitSquareMesh(1, 1)))  # Loading a kernel can turn on flushing to zero.
    random = np.random.default_rng(0)
    points, queries = random.uniform(size=(2, 200, 2))
    points[:150, 0] = 0
    distances = np.linalg.norm(queries[:, None] - points, axis=2)
    assert list(search_tree(points).query(queries)[1]) == list(distances.argmin(axis=1))
