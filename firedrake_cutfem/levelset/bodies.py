"""The connected bodies of each side."""

from functools import cache
from pathlib import Path

import firedrake as fd
import numpy as np
from mpi4py import MPI
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from .. import backend
from ..cut.kernels import call_c


@cache
def _library() -> backend.Library:
    code = Path(__file__).with_name("bodies.c").read_text(encoding="utf-8")
    return backend.library(backend.INDEX_TYPEDEF + code)


def _joined(space: fd.FunctionSpace, pieces: np.ndarray, names: np.ndarray) -> tuple[int, np.ndarray]:
    """The number of bodies, and the body of each of this rank's `pieces`, whose nodes have these `names`.

    Pieces that share a node are one body. Every rank learns which do, so one round is enough.
    """
    is_in_piece = np.isin(names, pieces)
    least = backend.reduce_halo(space, np.where(is_in_piece, names, np.iinfo(names.dtype).max), MPI.MIN)
    shared = np.flatnonzero(is_in_piece & (least != names))
    links = {
        *zip(names[shared].tolist(), least[shared].tolist(), strict=True),
        *((k, k) for k in pieces.tolist()),
    }
    ends = np.concatenate(space.comm.allgather(np.array(list(links), dtype=np.int64).reshape(-1, 2)))
    all_pieces = np.unique(ends)
    graph = coo_array(
        (np.ones(len(ends)), tuple(np.searchsorted(all_pieces, ends).T)), (len(all_pieces),) * 2
    )
    count, bodies = connected_components(graph, directed=False)
    return count, bodies[np.searchsorted(all_pieces, pieces)]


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

        names = components.astype(np.int64) * comm.size + comm.rank
        pieces, of_cell = np.unique(names[anchors[anchors >= 0]], return_inverse=True)
        self.count, numbers = len(pieces), np.arange(len(pieces))
        if comm.size > 1:
            self.count, numbers = _joined(space, pieces, names)
        self.of_cell = np.full(len(nodes), self.count)
        self.of_cell[anchors >= 0] = numbers[of_cell]

    def sums(self, cell_values: np.ndarray) -> np.ndarray:
        return self._comm.allreduce(np.bincount(self.of_cell, cell_values, self.count + 1)[:-1].astype(float))
