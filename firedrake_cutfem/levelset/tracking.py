"""Numbers that stay with the bodies of the positive side until these merge or break."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from .. import backend
from ..cut.geometry.cuts import Cut
from ..cut.geometry.weights import entities
from ..cut.mesh.meshes import bounding_box, marked_nodes, node_coordinates, periodic_shifts, periods
from .bodies import Bodies

# Nearly along x, but such that no two nodes of a regular mesh are level.
_DIRECTION = np.array([1.0, np.pi / 100, np.e / 3000])


class Body(NamedTuple):
    #: The position of its first node along a fixed direction, after that node's coordinate along it.
    anchor: tuple[float, ...]
    #: Whether it touches each mirror, and so is one with its image there.
    contacts: tuple[bool, ...]

    @property
    def copies(self) -> int:
        """Itself and its separate images, which take the numbers after its own."""
        return 2 ** self.contacts.count(False)

    def images(self) -> list[dict[int, bool]]:
        """For each of its copies, whether it is reflected in each mirror that it does not touch."""
        apart = [mirror for mirror, touches in enumerate(self.contacts) if not touches]
        return [{mirror: bool(k >> bit & 1) for bit, mirror in enumerate(apart)} for k in range(self.copies)]


def _descent(parent: int, old: Body, child: int, new: Body) -> Iterator[tuple[int, int]]:
    """The pairs of a body or one of its images, and what has come of it on its own side of the mirrors."""
    for (i, one), (j, other) in product(enumerate(old.images()), enumerate(new.images())):
        if all(one[mirror] == other[mirror] for mirror in one.keys() & other.keys()):
            yield parent + i, child + j


class Numbering(NamedTuple):
    labels: np.ndarray
    #: The highest number used so far.
    last_number: int
    #: Of the bodies and their separate images.
    total: int
    #: The same, but with the pieces of a body that has only just broken counted one by one.
    pieces: int
    #: The numbers (parent, child) of the mergers and break-ups.
    lineage: list[tuple[int, int]]


class BodyTracker:
    """*Labels* give each local node of the cut's sign space its body's number, or zero on the negative side.

    Bodies merge when they touch, but break only once their cells share no node. A neck that opens and closes
    from step to step thus changes no number. `mirrors` are masks of the nodes on each mirror plane.
    Everything is collective, and nothing depends on the number of ranks.
    """

    def __init__(self, cut: Cut, mirrors: Sequence[np.ndarray]) -> None:
        self._cut, self._mirrors, self._comm = cut, mirrors, cut.mesh.comm
        points, start = node_coordinates(cut.sign_space), bounding_box(cut.mesh)[0]
        lengths = periods(cut.mesh)
        points -= lengths * (
            points - start > lengths * (1 - 1e-9)
        )  # A node on a periodic side has two places.
        self._anchors = np.column_stack([points @ _DIRECTION[: points.shape[1]], points])
        self._order, self._shifts = np.argsort(self._anchors[:, 0]), periodic_shifts(cut.mesh)

    def census(self, labels: np.ndarray) -> dict[int, Body]:
        """The bodies by their numbers, in the order of their anchors."""
        nodes = self._order[labels[self._order] > 0]
        numbers, first = np.unique(labels[nodes], return_index=True)
        mine = list(zip(map(tuple, self._anchors[nodes[first]].tolist()), numbers.tolist(), strict=True))
        touching = [set(self._comm.allreduce(np.unique(labels[mirror]).tolist())) for mirror in self._mirrors]
        bodies: dict[int, Body] = {}
        for anchor, number in sorted(self._comm.allreduce(mine)):
            bodies.setdefault(number, Body(anchor, tuple(number in on_plane for on_plane in touching)))
        return bodies

    def follow(self, before: np.ndarray | None, last_number: int, reach: float) -> Numbering:
        """The present bodies, after those with the labels `before`. None has moved further than `reach`."""
        found = self._components(~self._cut.negative_nodes)
        before = np.zeros_like(found) if before is None else before
        old, new, links = self.census(before), self.census(found), self._links(before, found)
        links |= self._leaps(old, new, links, reach)
        pieces = sum(body.copies for body in new.values())
        has_left_mirror = any(old[parent].contacts != new[child].contacts for parent, child in links)
        if has_left_mirror or len({parent for parent, _ in links}) < len(links):
            found, links = self._held_together(found, old, links)
            new = self.census(found)
        children, parents = (Counter(link[end] for link in links) for end in (0, 1))
        numbers = np.zeros(max(new, default=0) + 1, dtype=found.dtype)
        for parent, child in links:
            if children[parent] == parents[child] == 1 and old[parent].contacts == new[child].contacts:
                numbers[child] = parent
        for child, body in new.items():
            if not numbers[child]:
                numbers[child], last_number = last_number + 1, last_number + body.copies
        lineage = sorted(
            pair
            for parent, child in links
            if numbers[child] != parent
            for pair in _descent(parent, old[parent], int(numbers[child]), new[child])
        )
        total = sum(body.copies for body in new.values())
        return Numbering(numbers[found], last_number, total, pieces, lineage)

    def _held_together(
        self, found: np.ndarray, old: dict[int, Body], links: set[tuple[int, int]]
    ) -> tuple[np.ndarray, set[tuple[int, int]]]:
        """The labels and the links, with one label for the pieces of a body that are still close.

        A piece that is still close to the mirror image that it has left keeps its label on the mirror.
        """
        space, is_labelled = self._cut.sign_space, found > 0
        nodes = backend.cell_nodes(space)
        nodes = nodes[is_labelled[nodes].any(axis=1)]
        clusters = self._components(marked_nodes(space, nodes))
        pairs = np.unique(np.column_stack([found, clusters])[is_labelled], axis=0)
        cluster_of = dict(self._comm.allreduce(pairs.tolist()))
        labels = np.arange(len(cluster_of) + 1, dtype=found.dtype)
        first: dict[tuple[int, int], int] = {}
        for parent, child in sorted(links):
            labels[labels == labels[child]] = labels[first.setdefault((parent, cluster_of[child]), child)]
        found, links = labels[found], {(parent, int(labels[child])) for parent, child in links}
        for k, mirror in enumerate(self._mirrors):
            had_touched = [child for parent, child in links if old[parent].contacts[k]]
            near = np.zeros_like(found)
            np.maximum.at(
                near, nodes, (found * np.isin(found, had_touched))[nodes].max(axis=1, keepdims=True)
            )
            found = np.where(mirror & (found == 0), backend.reduce_halo(space, near, MPI.MAX), found)
        return found, links

    def of_cells(self, labels: np.ndarray, cells: np.ndarray) -> np.ndarray:
        """The label of each of the owned `cells`."""
        space = self._cut.sign_space
        nodes = backend.cell_nodes(space)[cells]
        own, spread = labels[nodes].max(axis=1), np.zeros_like(labels)
        if self._cut.degree > 1:
            # A curved interface bulges into cells between their nodes. These go with their neighbours.
            is_cut = self._cut.cells[cells]
            np.maximum.at(spread, nodes[is_cut], own[is_cut, None])
            backend.reduce_halo(space, spread, MPI.MAX)
        return np.where(own > 0, own, spread[nodes].max(axis=1))

    def _components(self, members: np.ndarray) -> np.ndarray:
        """Labels from one upwards, in no particular order, for a mask of nodes in the positive cells."""
        cut, space = self._cut, self._cut.sign_space
        cells = entities(cut.positive.cells[: backend.owned_count(cut.mesh)])
        bodies = Bodies(space, members, cells)
        labels = np.zeros(len(cut.negative_nodes), dtype=np.int32)
        has_body = bodies.of_cell < bodies.count
        labels[backend.cell_nodes(space)[cells[has_body]]] = 1 + bodies.of_cell[has_body, None]
        return backend.reduce_halo(space, labels * members, MPI.MAX)

    def _links(self, before: np.ndarray, now: np.ndarray) -> set[tuple[int, int]]:
        """Pairs (old, new) in which one shares more nodes with the other than with any third."""
        shared = np.flatnonzero(((before > 0) & (now > 0))[: backend.node_counts(self._cut.sign_space)[0]])
        codes, counts = np.unique(before[shared].astype(np.int64) << 32 | now[shared], return_counts=True)
        overlaps = self._comm.allreduce(Counter(dict(zip(codes.tolist(), counts.tolist(), strict=True))))
        ascending = [
            divmod(code, 1 << 32) for code in sorted(overlaps, key=lambda code: (overlaps[code], code))
        ]
        return {link for end in (0, 1) for link in {overlap[end]: overlap for overlap in ascending}.values()}

    def _leaps(
        self, old: dict[int, Body], new: dict[int, Body], links: Iterable[tuple[int, int]], reach: float
    ) -> set[tuple[int, int]]:
        """The links of small, fast bodies, which share no node with their former selves."""
        lost = old.keys() - {parent for parent, _ in links}
        leaps = set()
        for child in new.keys() - {child for _, child in links} if lost else ():
            places = new[child].anchor[1:] + self._shifts
            distance, parent = min(
                (np.linalg.norm(places - old[candidate].anchor[1:], axis=1).min(), candidate)
                for candidate in lost
            )
            if distance <= reach:
                leaps.add((parent, child))
        return leaps
