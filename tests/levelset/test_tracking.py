"""Bodies keep their numbers until they merge or break."""

import firedrake as fd
import numpy as np
import pytest
from scipy.sparse.csgraph import connected_components

from firedrake_cutfem import Cut, backend
from firedrake_cutfem.cut.mesh.meshes import node_coordinates
from firedrake_cutfem.levelset.bodies import Bodies
from firedrake_cutfem.levelset.repairs.specks import undo_new_specks
from firedrake_cutfem.levelset.tracking import BodyTracker


class Discs:
    def __init__(self, has_mirror=False):
        space = fd.FunctionSpace(fd.UnitSquareMesh(40, 40), "CG", 1)
        self.x, self.cut = node_coordinates(space), Cut(fd.Function(space).assign(-1))
        self.tracker = BodyTracker(self.cut, [self.x[:, 0] == 0] * has_mirror)
        self.labels, self.last = None, 0

    def numbers(self, *centres, radius=0.06, reach=0.1):
        """Of the discs at their new places."""
        distances = np.linalg.norm(self.x - np.array(centres)[:, None], axis=2)
        backend.assign(self.cut.level_set, radius - distances.min(axis=0))
        self.cut.update()
        self.labels, self.last, _, self.pieces, self.lineage = self.tracker.follow(
            self.labels, self.last, reach
        )
        found = [self.labels[distance < radius].max(initial=0) for distance in distances]
        return np.max(self.cut.mesh.comm.allgather(found), axis=0).tolist()


@pytest.mark.parametrize(
    "_", [None, pytest.param(None, marks=pytest.mark.parallel(3))], ids=["serial", "parallel"]
)
def test_passing_merging_breaking_and_leaping(_):
    discs = Discs()
    assert discs.numbers((0.52, 0.2), (0.48, 0.5), (0.9, 0.9)) == [2, 1, 3]
    assert discs.numbers((0.48, 0.25), (0.52, 0.45), (0.9, 0.9)) == [2, 1, 3]
    assert discs.numbers((0.5, 0.3), (0.5, 0.4), (0.9, 0.9)) == [4, 4, 3]
    assert discs.numbers((0.48, 0.25), (0.52, 0.45), (0.9, 0.9)) == [5, 6, 3]
    assert discs.numbers((0.48, 0.25), (0.9, 0.7), reach=0.25) == [5, 3]
    assert discs.numbers((0.48, 0.25), (0.1, 0.7), reach=0.25) == [5, 7]


def test_body_that_meets_its_mirror_image_has_merged():
    discs = Discs(has_mirror=True)
    assert discs.numbers((0.1, 0.3), (0.5, 0.5)) == [1, 3]
    assert discs.numbers((0.04, 0.3), (0.5, 0.5)) == [5, 3]


@pytest.mark.parametrize(
    "_", [None, pytest.param(None, marks=pytest.mark.parallel(3))], ids=["serial", "parallel"]
)
def test_a_neck_that_opens_and_closes_changes_no_number(_):
    discs = Discs()

    def at(gap):
        return discs.numbers((0.44 - gap / 2, 0.5), (0.56 + gap / 2, 0.5)), discs.pieces, discs.lineage

    joined, parted = ([1, 1], 1, []), ([1, 1], 2, [])
    assert [at(gap) for gap in (-0.01, 0.01, -0.01, 0.01)] == [joined, parted, joined, parted]
    assert at(0.08) == ([2, 3], 2, [(1, 2), (1, 3)])
    assert at(0.01) == ([2, 3], 2, [])
    assert at(-0.01) == ([4, 4], 1, [(2, 4), (3, 4)])


def test_a_neck_on_a_mirror_changes_no_number_and_images_have_their_own_lineage():
    discs = Discs(has_mirror=True)
    assert [discs.numbers((x, 0.3)) for x in (0.05, 0.065, 0.05, 0.065)] == [[1]] * 4
    assert (discs.numbers((0.11, 0.3)), discs.lineage) == ([2], [(1, 2), (1, 3)])
    assert discs.numbers((0.11, 0.2), (0.11, 0.4)) == [4, 6]
    assert discs.lineage == [(2, 4), (2, 6), (3, 5), (3, 7)]


def test_wandering_discs_keep_their_numbers():
    discs, random = Discs(), np.random.default_rng(0)
    homes = 0.125 + 0.25 * np.indices((4, 4)).reshape(2, -1).T
    first, *later = (discs.numbers(*(homes + random.uniform(-0.03, 0.03, homes.shape))) for _ in range(10))
    assert sorted(first) == list(range(1, 17)) and later == [first] * 9


@pytest.mark.parametrize(
    "_", [None, pytest.param(None, marks=pytest.mark.parallel(3))], ids=["serial", "parallel"]
)
def test_only_a_node_that_changes_sides_alone_is_put_back(_):
    space = fd.FunctionSpace(fd.UnitSquareMesh(10, 10), "CG", 2)
    x = node_coordinates(space)
    before, moved = (x[:, 1] - height for height in (0.33, 0.44))
    specks = np.where(
        np.isclose(x[:, None], [[0, 0.7], [0.5, 0.8], [0.3, 0.1]]).all(axis=2).any(axis=1), -1, 1
    )
    cut = Cut(fd.Function(space, val=moved * specks))
    undo_new_specks(cut, before, np.zeros_like(cut.cells))
    assert backend.read(cut.level_set) == pytest.approx(np.where(specks < 0, before, moved))
    assert fd.assemble(1 * cut.interface) == pytest.approx(1)


@pytest.mark.parametrize("share", [0.0, 0.3, 0.5, 1.0])
def test_bodies_are_the_connected_components_of_their_nodes(share):
    space = fd.FunctionSpace(fd.UnitSquareMesh(12, 12), "CG", 1)
    nodes, members = backend.cell_nodes(space), np.random.default_rng(1).random(space.dim()) < share
    bodies = Bodies(space, members, np.arange(len(nodes)))
    joined = np.zeros((space.dim(),) * 2, dtype=bool)
    joined[nodes[:, :, None], nodes[:, None]] = True
    _, components = connected_components(joined & members & members[:, None])
    cells, corners = np.nonzero(members[nodes])
    pairs = set(zip(bodies.of_cell[cells], components[nodes[cells, corners]], strict=True))
    assert len(pairs) == bodies.count == len(set(components[members]))
    assert np.array_equal(bodies.of_cell < bodies.count, members[nodes].any(axis=1))
