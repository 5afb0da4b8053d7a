"""The connected bodies of each side."""

import firedrake as fd
import numpy as np
from mpi4py import MPI
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from .. import backend


class Bodies:
    """The connected sets of `members`, a mask over the nodes of `space`, within the owned `cells`.

    `of_cell` numbers them from 0 to `count` - 1, the same on all ranks, and is `count` for a cell that has
    no member. Collective.
    """

    def __init__(self, space: fd.FunctionSpace, members: np.ndarray, cells: np.ndarray) -> None:
        self._comm = comm = space.comm
        nodes = backend.cell_nodes(space)[cells]
        is_member = members[nodes]
        anchors = np.where(is_member, nodes, -1).max(axis=1)
        edges = (np.repeat(anchors, is_member.sum(axis=1)), nodes[is_member])
        graph = coo_array((np.ones(len(edges[0]), dtype=bool), edges), shape=(len(members),) * 2)
        count, components = connected_components(graph, directed=False)

        # Spread the smallest name through each body, from rank to rank.
        names = np.arange(count) * comm.size + comm.rank
        while comm.size > 1:
            before = names.copy()
            np.minimum.at(names, components, backend.reduce_halo(space, names[components], MPI.MIN))
            if comm.allreduce(np.array_equal(before, names), MPI.LAND):
                break
        cell_names = names[components[anchors]]
        all_names = np.unique(np.concatenate(comm.allgather(np.unique(cell_names[anchors >= 0]))))
        self.count = len(all_names)
        self.of_cell = np.where(anchors >= 0, np.searchsorted(all_names, cell_names), self.count)

    def sums(self, cell_values: np.ndarray) -> np.ndarray:
        return self._comm.allreduce(np.bincount(self.of_cell, cell_values, self.count + 1)[:-1].astype(float))
