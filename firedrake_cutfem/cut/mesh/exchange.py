"""Sending rows of arrays to the ranks that need them, where no halo says which these are.

A rank's cells may lie in several pieces, or around another's, so one box cannot say what is near them.
Everything is collective.
"""

from itertools import product
from math import prod

import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI
from scipy.sparse import csr_array

from ... import backend
from .points import bounds, search_tree

# Odd and unrelated, so that they number the boxes of a grid of any extent with few repeats.
_STRIDES = np.array([0x9E3779B97F4A7C15, 0xC2B2AE3D27D4EB4F, 0x165667B19E3779F9], np.uint64).view(np.int64)


class Exchange:
    """Takes each row to its entry of `ranks`."""

    def __init__(self, ranks: np.ndarray, comm: MPI.Comm) -> None:
        self._ranks, self._comm = ranks, comm
        self._order = np.argsort(ranks, kind="stable") if (ranks[1:] < ranks[:-1]).any() else slice(None)
        self._sent, self._received = np.bincount(ranks, minlength=comm.size), np.empty(comm.size, int)
        comm.Alltoall(self._sent, self._received)

    @property
    def sources(self) -> np.ndarray:
        """The rank that each arriving row comes from."""
        return np.arange(self._comm.size).repeat(self._received)

    def of_entries(self, lengths: np.ndarray) -> "Exchange":
        """For the entries of rows that have these `lengths`."""
        return Exchange(self._ranks.repeat(lengths), self._comm)

    def _moved(self, rows: np.ndarray, sent: np.ndarray, received: np.ndarray) -> np.ndarray:
        arrived, width = np.empty((received.sum(), *rows.shape[1:]), rows.dtype), prod(rows.shape[1:])
        self._comm.Alltoallv([np.ascontiguousarray(rows), width * sent], [arrived, width * received])
        return arrived

    def forward(self, rows: np.ndarray) -> np.ndarray:
        return self._moved(rows[self._order], self._sent, self._received)

    def back(self, answers: np.ndarray) -> np.ndarray:
        """Return a row for each that was sent, from one for each that arrived."""
        arrived = self._moved(answers, self._received, self._sent)
        rows = np.empty_like(arrived)
        rows[self._order] = arrived
        return rows


def _owners(numbers: np.ndarray, ranges: np.ndarray) -> np.ndarray:
    return np.searchsorted(ranges, numbers, side="right") - 1


class Requests(Exchange):
    """Goes to the owners of the global `numbers`. `ranges` has each rank's first number, and the total.

    `asked` has the positions among this rank's own that others want.
    """

    def __init__(self, numbers: np.ndarray, ranges: np.ndarray, comm: MPI.Comm) -> None:
        super().__init__(_owners(numbers, ranges), comm)
        self.asked = self.forward(numbers) - ranges[comm.rank]

    def fetch(self, values: np.ndarray) -> np.ndarray:
        """A row for each of the numbers, from their owners' `values`."""
        return self.back(values[self.asked])


class Halo:
    """Like `Requests`, for use again and again: with a star forest, a rank talks to its neighbours alone."""

    def __init__(self, owned_count: int, numbers: np.ndarray, ranges: np.ndarray, comm: MPI.Comm) -> None:
        owners, self._forest = _owners(numbers, ranges), PETSc.SF().create(comm)
        roots = np.column_stack([owners, numbers - ranges[owners]]).astype(PETSc.IntType)
        self._forest.setGraph(owned_count, None, roots)
        self.destroy = self._forest.destroy

    def update(self, owned: np.ndarray, halo: np.ndarray) -> None:
        """Give the rows of `halo` their owners' values."""
        for stage in (self._forest.bcastBegin, self._forest.bcastEnd):
            stage(backend.row_type(owned), owned, halo, MPI.REPLACE)

    def add_to_owners(self, owned: np.ndarray, halo: np.ndarray) -> None:
        for stage in (self._forest.reduceBegin, self._forest.reduceEnd):
            stage(backend.row_type(owned), halo, owned, MPI.SUM)


def _within(rows: np.ndarray, box: np.ndarray) -> np.ndarray:
    positions = rows[:, : box.shape[1]]
    return rows[((box[0] <= positions) & (positions <= box[1])).all(axis=1)]


def _images(rows: np.ndarray, shifts: np.ndarray | None, box: np.ndarray, comm: MPI.Comm) -> np.ndarray:
    """The rows and their periodic images. Those outside all ranks' boxes may be left out."""
    if shifts is None or len(shifts) == 1:
        return rows
    whole = box * [[-1], [1]]
    comm.Allreduce(MPI.IN_PLACE, whole, MPI.MAX)
    padded = np.pad(shifts, ((0, 0), (0, rows.shape[1] - shifts.shape[1])))
    return np.concatenate([_within(rows + shift, whole * [[-1], [1]]) for shift in padded])


def _box_numbers(points: np.ndarray, size: float) -> np.ndarray:
    return np.floor(points / size).astype(np.int64) @ _STRIDES[: points.shape[1]]


def _pairs_with_equal_keys(keys: np.ndarray, others: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    distinct, numbers = np.unique(np.concatenate([keys, others]), return_inverse=True)
    holders = csr_array(
        (np.ones(len(others), bool), (numbers[len(keys) :], np.arange(len(others)))),
        shape=(len(distinct), len(others)),
    )
    return holders[numbers[: len(keys)]].nonzero()


def rows_near(
    rows: np.ndarray, targets: np.ndarray, reach: float, comm: MPI.Comm, shifts: np.ndarray | None = None
) -> np.ndarray:
    """Of all ranks' `rows`, which start with a position, those within `reach` of this rank's `targets`.

    Some others come too. `reach` is the same on all ranks. `shifts` take the rows to their periodic images.
    """
    box, dimension = bounds(targets, reach), targets.shape[1]
    rows = _images(rows, shifts, box, comm)
    if comm.size > 1:
        # Each box of a grid has a rank that learns who wants its rows, and tells those who have some.
        around = np.array(list(product((-1, 0, 1), repeat=dimension))) @ _STRIDES[:dimension]
        wanted = np.unique(np.unique(_box_numbers(targets, reach or np.inf))[:, None] + around)
        boxes = _box_numbers(rows[:, :dimension], reach or np.inf)
        offered = np.unique(boxes)
        wishes, offers = (Exchange((numbers >> 32) % comm.size, comm) for numbers in (wanted, offered))
        on_offer = offers.forward(offered)
        offer, wish = _pairs_with_equal_keys(on_offer, wishes.forward(wanted))
        orders = np.column_stack([on_offer[offer], wishes.sources[wish]])
        orders = Exchange(offers.sources[offer], comm).forward(orders)
        chosen, order = _pairs_with_equal_keys(boxes, orders[:, 0])
        rows = Exchange(orders[order, 1], comm).forward(rows[chosen])
    return _within(rows, box)


def nearest_rows(
    rows: np.ndarray,
    targets: np.ndarray,
    reach: float,
    comm: MPI.Comm,
    shifts: np.ndarray | None = None,
    count: int = 1,
) -> tuple[np.ndarray, np.ndarray]:
    """The distances [target, k] to the `count` nearest of all ranks' `rows`, and these rows.

    There must be so many. `reach`, a positive guess of the distances, is the same on all ranks.
    """
    distances, found = np.empty((len(targets), count)), np.empty((len(targets), count, rows.shape[1]))
    pending = np.arange(len(targets))
    while comm.allreduce(len(pending)):
        assert 0 < reach < np.inf, "there are too few rows"
        near = rows_near(rows, targets[pending], reach, comm, shifts)
        tree = search_tree(near[:, : targets.shape[1]])
        lengths, numbers = tree.query(targets[pending], range(1, count + 1), distance_upper_bound=reach)
        is_found = np.isfinite(lengths[:, -1])
        distances[pending[is_found]], found[pending[is_found]] = lengths[is_found], near[numbers[is_found]]
        pending, reach = pending[~is_found], 2 * reach
    return distances, found
