"""Refining in zones, and moving values between meshes."""

import numpy as np
import pytest
from firedrake import FunctionSpace
from mpi4py import MPI

from firedrake_cutfem import backend
from firedrake_cutfem.adapt.cells import UNMARKED, AdaptedMesh, CellList
from firedrake_cutfem.adapt.partition import Loads
from firedrake_cutfem.adapt.seams import Seams
from firedrake_cutfem.adapt.transfer import Located, Transfer, owned_corners
from firedrake_cutfem.adapt.triangulation import Triangulation
from firedrake_cutfem.adapt.zones import Zone, refined_in
from firedrake_cutfem.case.meshes.box import box_mesh
from firedrake_cutfem.case.tables import MeshTable
from firedrake_cutfem.cut.mesh.meshes import diameters, least_heights, node_coordinates, periodic_shifts

WORLD, LEVELS, RADIUS = MPI.COMM_WORLD, 2, 0.06
BOXES = [([5, 4], []), ([5, 4], ["x", "y"]), ([3, 3, 3], []), ([4, 4, 4], ["x"])]


def refined_around(base, points, max_cells=np.inf):
    """Only the last rank knows the points."""
    mine = points[: len(points) * (base.comm.rank == base.comm.size - 1)]
    zone = Zone(mine, np.full(len(mine), RADIUS), np.full(len(mine), LEVELS))
    start = Triangulation.of(CellList.of(AdaptedMesh.unrefined(base), []), Seams.of(base), base.comm)
    mesh, level = refined_in([zone], start, periodic_shifts(base), LEVELS, max_cells)
    return mesh.finished(Loads(np.ones(len(mesh.splits)))), level


def unit_box(cells, periodic, comm=WORLD):
    return box_mesh(MeshTable(box=[[0] * len(cells), [1] * len(cells)], cells=cells, periodic=periodic), comm)


def measures(corners):
    """Times the dimension's factorial."""
    edges = corners[:, 1:] - corners[:, :1]
    return np.sqrt(abs(np.linalg.det(edges @ edges.swapaxes(1, 2))))


def check_box(cells, periodic):
    random, dimension, base = np.random.default_rng(len(cells)), len(cells), unit_box(cells, periodic)
    points = np.vstack([random.random((2, dimension)), np.full(dimension, 0.01)])
    (adapted, level), (other, _) = refined_around(base, points), refined_around(base, 1 - points)
    cell_list = CellList.of(adapted, [])
    _, corners, markers, splits = (np.concatenate(WORLD.allgather(each)) for each in cell_list)
    assert level == LEVELS and splits.min() == 0
    assert measures(corners) == pytest.approx(0.5**splits / np.prod(cells))
    assert (0.5**splits).sum() == WORLD.allreduce(backend.owned_count(base))
    alone, _ = refined_around(unit_box(cells, periodic, MPI.COMM_SELF), points)
    assert np.array_equal(np.bincount(splits), np.bincount(alone.splits))

    # A hanging node would show as a facet with one cell and no marker.
    assert (
        WORLD.allreduce(backend.owned_count(adapted.mesh, backend.EXTERIOR_FACET))
        == (markers != UNMARKED).sum()
    )
    for marker in backend.boundary_markers(base):
        facets = corners[(markers == marker).any(axis=1)][markers[(markers == marker).any(axis=1)] != marker]
        assert (facets[:, (marker - 1) // 2] == (marker - 1) % 2).all()
        assert measures(facets.reshape(-1, dimension, dimension)).sum() == pytest.approx(dimension - 1)
    assert (least_heights(corners) / diameters(corners)).min() > 0.35

    offsets = random.normal(size=(200, 1, dimension))
    near = points + 0.6 * RADIUS * offsets / np.linalg.norm(offsets, axis=2, keepdims=True)
    near = Seams.of(base).wrapped(near.reshape(-1, dimension)).clip(0, 1)
    located = Located(cell_list.corners, near, WORLD)
    assert (located.to_points(cell_list.splits[located.cells]) == LEVELS * dimension).all()
    assert WORLD.allreduce(located.cell_sums(np.ones(len(near))).sum()) == WORLD.size * len(near)

    def quadratic(space):
        x = node_coordinates(space)
        return np.column_stack([(x * (1 - x)).sum(axis=1), np.ones(len(x))])

    space = FunctionSpace(adapted.mesh, "CG", 2)
    target, values = Transfer(adapted.mesh, other.mesh)(space, quadratic(space))
    assert values == pytest.approx(quadratic(target), abs=1e-12)


@pytest.mark.parametrize(("cells", "periodic"), BOXES)
def test_refined_box_is_conforming_fine_in_its_zones_and_takes_polynomials(cells, periodic):
    check_box(cells, periodic)


@pytest.mark.parallel(2)
def test_two_ranks_refine_as_one_does():
    for box in BOXES[1:3]:
        check_box(*box)


def test_refinement_stops_at_the_last_level_that_fits():
    base, points = unit_box([4, 4], []), np.array([[0.4, 0.6]])
    full = len(refined_around(base, points)[0].splits)
    assert refined_around(base, points, full)[1] == LEVELS
    adapted, level = refined_around(base, points, full - 1)
    assert level == 1 and 32 < len(owned_corners(adapted.mesh)) < full
