"""The unknowns that separate the ranks' parts of a matrix with a symmetric pattern. Everything is collective.

Each rank can eliminate its other unknowns by itself. That leaves a dense system for the separator.
"""

import numpy as np
from mpi4py import MPI
from scipy import sparse
from scipy.linalg import lapack

from ..cut.assembly.matrices import Rows
from ..cut.mesh.exchange import Exchange, Requests
from .rank_rows import RankRows, as_scipy, numbered, taken

#: As in frontal.c.
SMALLEST_PIVOT = 1e-8


def separating_rows(rows: RankRows) -> np.ndarray:
    """Those coupled to a lower rank. They are few, since PETSc gives a border's nodes to the higher one."""
    block, lower = rows.off_diagonal, np.searchsorted(rows.ghosts, rows.ranges[rows.comm.rank])
    coupled = np.flatnonzero(np.diff(block.starts))
    return coupled[block.columns[block.starts[coupled]] < lower]


class Separator:
    """`local` is this rank's part of the matrix, with the ghosts after its own unknowns.

    `kept` has the positions in it that are in the separator.
    """

    def __init__(self, rows: RankRows) -> None:
        self._comm = comm = rows.comm
        own, first = separating_rows(rows), rows.ranges[comm.rank]
        counts = comm.allgather(len(own))
        numbers = numbered(own, rows.count, sum(counts[: comm.rank]))
        at_ghosts = Requests(rows.ghosts, rows.ranges, comm).fetch(numbers)
        self._dense = np.zeros((sum(counts),) * 2)
        for block, columns in ((rows.diagonal, numbers), (rows.off_diagonal, at_ghosts)):
            entries = as_scipy(taken(block, own, columns), sum(counts)).tocoo()
            self._dense[numbers[own][entries.row], entries.col] = entries.data

        # The separator's rows go to the ranks that eliminate their columns.
        entries = as_scipy(rows.off_diagonal, len(rows.ghosts)).tocoo()
        is_sent, columns = at_ghosts[entries.col] < 0, rows.ghosts[entries.col]
        exchange = Exchange(np.searchsorted(rows.ranges, columns[is_sent], side="right") - 1, comm)
        their_rows, columns, values = (
            exchange.forward(array[is_sent]) for array in (first + entries.row, columns, entries.data)
        )
        used, is_inside = np.unique(their_rows), numbers[entries.row] < 0
        below = sparse.csr_array(
            (values, (np.searchsorted(used, their_rows), columns - first)),
            (len(used), rows.count + len(used)),
        )
        places = entries.row[is_inside], np.searchsorted(used, rows.ghosts[entries.col[is_inside]])
        beside = sparse.csr_array((entries.data[is_inside], places), (rows.count, len(used)))
        local = sparse.vstack([sparse.hstack([as_scipy(rows.diagonal, rows.count), beside]), below])
        self.local = Rows(local.indptr.astype(np.int32), np.asarray(local.indices, np.int32), local.data)
        self.kept = np.concatenate([own, rows.count + np.arange(len(used))])
        self._numbers = np.concatenate([numbers[own], at_ghosts[np.searchsorted(rows.ghosts, used)]])

    def factorise(self, update: np.ndarray) -> None:
        """`update` is what this rank's elimination adds to the rows and columns that it has `kept`."""
        self._dense[np.ix_(self._numbers, self._numbers)] += update
        if len(self._dense):
            self._comm.Allreduce(MPI.IN_PLACE, self._dense)
            self._dense, self._pivots, _ = lapack.dgetrf(self._dense.T, overwrite_a=True)
            small = np.flatnonzero(abs(self._dense.diagonal()) < SMALLEST_PIVOT)
            self._dense[small, small] = SMALLEST_PIVOT

    def solve(self, share: np.ndarray) -> np.ndarray:
        """The solution at the `kept` unknowns, from this rank's share of their load."""
        if not len(self._dense):
            return share
        load = np.zeros(len(self._dense))
        load[self._numbers] = share
        self._comm.Allreduce(MPI.IN_PLACE, load)
        return lapack.dgetrs(self._dense, self._pivots, load, trans=1)[0][self._numbers]
