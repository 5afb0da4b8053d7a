"""Numbers that stay with the bodies of the positive side until these merge or break."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from .. import backend
from ..cut.geometry.cuts import Cut
from ..cut.geometry.weights import entities
from ..cut.mesh.meshes import bounding_box, node_coordinates, periodic_shifts, periods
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


class Numbering(NamedTuple):
    labels: np.ndarray
    #: The highest number used so far.
    last_number: int
    #: Of the bodies and their separate images.
    total: int


class BodyTracker:
    """*Labels* give each local node of the cut's sign space its body's number, or zero on the negative side.

    `mirrors` are masks of the nodes on each mirror plane. Everything is collective, and nothing depends on
    the number of ranks.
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
        found = self._components()
        before = np.zeros_like(found) if before is None else before
        old, new, links = self.census(before), self.census(found), self._links(before, found)
        links |= self._leaps(old, new, links, reach)
        children, parents = (Counter(link[end] for link in links) for end in (0, 1))
        numbers = np.zeros(len(new) + 1, dtype=found.dtype)
        for parent, child in links:
            if children[parent] == parents[child] == 1 and old[parent].contacts == new[child].contacts:
                numbers[child] = parent
        for child, body in new.items():
            if not numbers[child]:
                numbers[child], last_number = last_number + 1, last_number + body.copies
        return Numbering(numbers[found], last_number, sum(body.copies for body in new.values()))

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

    def _components(self) -> np.ndarray:
        """Labels from one upwards, in no particular order."""
        cut, space = self._cut, self._cut.sign_space
        cells = entities(cut.positive.cells[: backend.owned_count(cut.mesh)])
        bodies = Bodies(space, ~cut.negative_nodes, cells)
        labels = np.zeros(len(cut.negative_nodes), dtype=np.int32)
        has_body = bodies.of_cell < bodies.count
        labels[backend.cell_nodes(space)[cells[has_body]]] = 1 + bodies.of_cell[has_body, None]
        return backend.reduce_halo(space, labels * ~cut.negative_nodes, MPI.MAX)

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
