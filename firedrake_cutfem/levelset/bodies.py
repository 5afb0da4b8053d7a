"""The connected bodies of each side."""

from functools import cache
from pathlib import Path

import firedrake as fd
import numpy as np
from mpi4py import MPI

from .. import backend
from ..cut.kernels import call_c


@cache
def _library() -> backend.Library:
    code = Path(__file__).with_name("bodies.c").read_text(encoding="utf-8")
    return backend.library(backend.INDEX_TYPEDEF + code)


class Bodies:
    """The connected sets of `members`, a mask over the nodes of `space`, within the owned `cells`.

    `of_cell` numbers them from 0 to `count` - 1, the same on all ranks, and is `count` for a cell that has
    no member. Collective.
    """

    def __init__(self, space: fd.FunctionSpace, members: np.ndarray, cells: np.ndarray) -> None:
        self._comm = comm = space.comm
        nodes, count = backend.cell_nodes(space).take(cells, axis=0), len(members)
        components, anchors = np.empty(count, nodes.dtype), np.empty(len(nodes), nodes.dtype)
        is_member = np.ascontiguousarray(members, dtype=bool)
        call_c(_library().functions.join_members, components, anchors, is_member, count, nodes, *nodes.shape)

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
