"""A rank's nodes together with their neighbours on other ranks, for a restricted additive Schwarz method."""

import numpy as np
from mpi4py import MPI
from scipy.sparse import csr_array, vstack

from ..cut.assembly.matrices import Rows
from ..cut.mesh.exchange import Exchange, Halo, Requests
from .rank_rows import RankRows
from .system import Patches


def _runs(starts: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """The positions in these runs, one after the other."""
    return np.arange(lengths.sum()) + (starts - (lengths.cumsum() - lengths)).repeat(lengths)


class Overlap:
    """Of a matrix with blocks of `size` unknowns at each node. Everything is collective.

    After its own nodes a rank holds *ghosts*: those that its rows couple to. It also relaxes those that
    lie in a patch or beside one of its own, and so borrows their rows and holds their neighbours too. The
    penalties tie these so closely that two ranks' separate corrections would add up to too much.
    """

    def __init__(self, rows: RankRows, size: int, patches: Patches) -> None:
        self._comm, self._owned, self._ranges = rows.comm, rows.count // size, rows.ranges // size
        self._ghosts = rows.ghosts[::size] // size
        #: The patches with their ghosts, after one for each other ghost that is relaxed.
        self.patches = self._with_neighbours(self._completed(patches), rows.off_diagonal, size)
        self._borrowed = np.unique(self.patches.indices[self.patches.indices >= self._owned])
        self._loans = Requests(self._ghosts[self._borrowed - self._owned], self._ranges, rows.comm)
        own_lengths = (np.diff(rows.diagonal.starts) + np.diff(rows.off_diagonal.starts))[::size] // size
        self._lengths = self._loans.fetch(own_lengths)
        #: The blocks in the borrowed rows.
        self.block_count = int(self._lengths.sum())

    def _completed(self, patches: Patches) -> csr_array:
        """The parts of one patch have the same name on every rank."""
        members = csr_array(patches.nodes.T)
        counts = np.diff(members.indptr)
        table = np.full((len(counts), self._comm.allreduce(counts.max(initial=1), MPI.MAX)), -1)
        table[np.arange(table.shape[1]) < counts[:, None]] = patches.names[members.indices]
        table = np.vstack([table, Requests(self._ghosts, self._ranges, self._comm).fetch(table)])
        nodes, _ = places = np.nonzero(table >= 0)
        distinct, rows = np.unique(table[places], return_inverse=True)
        return csr_array((np.ones(len(nodes)), (rows, nodes)), shape=(len(distinct), len(table)))

    def _with_neighbours(self, patches: csr_array, off_diagonal: Rows, size: int) -> csr_array:
        members, starts = np.unique(patches.indices), off_diagonal.starts
        rows = size * members[members < self._owned]
        coupled = off_diagonal.columns[_runs(starts[rows], starts[rows + 1] - starts[rows])[::size]] // size
        alone = np.setdiff1d(self._owned + coupled, members)
        singles = csr_array(
            (np.ones(len(alone)), alone, np.arange(len(alone) + 1)), (len(alone), patches.shape[1])
        )
        return vstack([singles, patches], format="csr")

    def borrow(self, starts: np.ndarray, columns: np.ndarray, blocks: np.ndarray) -> np.ndarray:
        """Append the borrowed rows to this rank's compressed ones. Returns the starts of all nodes' rows."""
        first, loans = self._ranges[self._comm.rank], self._loans
        known = np.concatenate([first + np.arange(self._owned), self._ghosts])
        lent_lengths = np.diff(starts)[loans.asked]
        lent = _runs(starts[loans.asked], lent_lengths)
        to_borrowers = Exchange(loans.sources.repeat(lent_lengths), self._comm)
        numbers = to_borrowers.forward(known[columns[lent]])
        blocks[starts[-1] :] = to_borrowers.forward(blocks[lent])
        known = np.concatenate([known, np.setdiff1d(numbers, known)])
        order = np.argsort(known)
        columns[starts[-1] :] = order[np.searchsorted(known[order], numbers)]
        self._halo = Halo(self._owned, known[self._owned :], self._ranges, self._comm)
        self._lenders = Halo(self._owned, known[self._borrowed], self._ranges, self._comm)
        self._lent, copies = np.unique(loans.asked, return_counts=True)
        self._shares = 1 / (1 + copies[:, None])
        lengths = np.zeros(len(known), np.int64)
        lengths[: self._owned], lengths[self._borrowed] = np.diff(starts), self._lengths
        return np.append(0, lengths.cumsum())

    def update_ghosts(self, values: np.ndarray) -> None:
        self._halo.update(values[: self._owned], values[self._owned :])

    def average(self, values: np.ndarray) -> None:
        """Give each owned node the mean of its copies. The owner's alone may overshoot, and so diverge."""
        sums = np.zeros((self._owned, values.shape[1]))
        self._lenders.add_to_owners(sums, values[self._borrowed].astype(float))
        values[self._lent] = self._shares * (values[self._lent] + sums[self._lent])

    def destroy(self) -> None:
        self._halo.destroy(), self._lenders.destroy()
