"""Which rank gets each cell of a mesh. Everything is collective.

A step works in turn near the interface and everywhere, and all ranks wait at each turn. PETSc's partitioners
balance one weight, so they divide the band around the interface and the rest apart.
"""

from collections import Counter
from typing import NamedTuple

import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI

from .. import backend
from ..cut.mesh.exchange import Requests

#: Partitioners take whole weights, so a weight of one is given as this.
WEIGHT_STEPS = 4
#: The band, or the rest, is not worth dividing by itself into parts with fewer cells.
FEWEST_CELLS = 16
#: The partitioner works on no more ranks than get so many cells each.
CELLS_TO_A_RANK = 1000


class Loads(NamedTuple):
    """Each has a row for each of this rank's cells. Weights and costs are about one or more."""

    weights: np.ndarray
    in_band: np.ndarray | bool = False
    #: [cell, corner]: of a border between ranks along the facet opposite to the corner.
    facet_costs: np.ndarray | float = 1.0


class _Graph:
    def __init__(self, plex: PETSc.DMPlex, loads: Loads, comm: MPI.Intracomm) -> None:
        self._plex, self._facets, self._comm = plex, backend.cell_facets(plex), comm
        self._weights = np.rint(WEIGHT_STEPS * loads.weights)
        self._costs = self._facet_sums(np.rint(loads.facet_costs).astype(int))

    def _facet_sums(self, values: np.ndarray) -> np.ndarray:
        return backend.facet_sums(self._plex, self._facets, np.broadcast_to(values, self._facets.shape))

    def beyond(self, numbers: np.ndarray) -> np.ndarray:
        """[cell, corner]: the number of the cell beyond the opposite facet, or -1 if there is none."""
        return self._facet_sums(numbers[:, None] + 1) - numbers[:, None] - 2

    def parts(self, is_chosen: np.ndarray) -> np.ndarray:
        """A rank for each of the chosen cells, and -1 for the others."""
        numbers, count = np.full(len(is_chosen), -1), int(is_chosen.sum())
        numbers[is_chosen] = (self._comm.exscan(count) or 0) + np.arange(count)
        # PT-Scotch fails on a graph that the ranks hold very uneven shares of.
        total = self._comm.allreduce(count)
        working = np.clip(total // CELLS_TO_A_RANK, 1, self._comm.size)
        ranges = total * np.arange(self._comm.size + 1).clip(max=working) // working
        evened = Requests(numbers[is_chosen], ranges, self._comm)
        neighbours, weights, costs = (
            evened.forward(values[is_chosen]) for values in (self.beyond(numbers), self._weights, self._costs)
        )
        is_edge = neighbours >= 0
        starts = np.append(0, is_edge.sum(axis=1).cumsum())
        parts = backend.partition_graph(self._plex, starts, neighbours[is_edge], weights, costs[is_edge])
        numbers[is_chosen] = evened.back(parts)
        return numbers


def _partners(contacts: Counter[tuple[int, int]], count: int) -> np.ndarray:
    """For each part of the rest, a part of the band. The pairs that share the most facets come first."""
    partners, is_free = np.full(count, -1), np.ones(count, dtype=bool)
    for rest, band in sorted(contacts, key=lambda pair: (-contacts[pair], pair)):
        if partners[rest] < 0 and is_free[band]:
            partners[rest], is_free[band] = band, False
    partners[partners < 0] = np.flatnonzero(is_free)
    return partners


def new_owners(plex: PETSc.DMPlex, loads: Loads, comm: MPI.Intracomm) -> np.ndarray:
    """Each rank gets an equal share of the band's weight, and one of the rest's."""
    graph, in_band = _Graph(plex, loads, comm), np.broadcast_to(loads.in_band, len(loads.weights))
    if comm.allreduce(np.bincount(in_band, minlength=2)).min() < FEWEST_CELLS * comm.size:
        return graph.parts(np.ones_like(in_band))
    band, rest = graph.parts(in_band), graph.parts(~in_band)
    beyond = graph.beyond(band)
    cells, corners = np.nonzero((beyond >= 0) & ~in_band[:, None])
    contacts = Counter(zip(rest[cells].tolist(), beyond[cells, corners].tolist(), strict=True))
    return np.where(in_band, band, _partners(comm.allreduce(contacts), comm.size)[rest])
