"""PETSc's matrices, from the compressed rows that a rank has added up for all its slots."""

from collections.abc import Sequence
from ctypes import c_void_p
from functools import cache
from typing import NamedTuple

import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI

from ... import backend
from ...support.heap import make_room
from ..kernels import address, call_c, source
from ..mesh.exchange import Requests
from .unknowns import Slots

#: Groups of consecutive parts of a mixed space.
Fields = Sequence[Sequence[int]]


class Rows(NamedTuple):
    starts: np.ndarray
    columns: np.ndarray
    values: np.ndarray

    @classmethod
    def with_room(cls, count: int, entries: int) -> "Rows":
        """Only the pages that are written take memory."""
        return cls(np.zeros(count + 1, PETSc.IntType), np.empty(entries, PETSc.IntType), np.empty(entries))

    def some(self, first: int, stop: int) -> "Rows":
        return self._replace(starts=self.starts[first : stop + 1])

    def entry_count(self) -> int:
        return self.starts[-1] - self.starts[0]

    def trimmed(self) -> "Rows":
        entries = slice(self.starts[0], self.starts[-1])
        return Rows(self.starts - self.starts[0], self.columns[entries], self.values[entries])

    def for_c(self) -> object:
        return (3 * c_void_p)(*map(address, self))


@cache
def blocks_library() -> backend.Library:
    """Only a run on several ranks needs it."""
    return backend.library(backend.INDEX_TYPEDEF + source("blocks.c"))


class RowSums:
    """The `rows` of a matrix that a rank adds to, which have these `lengths`. Collective.

    Those of the halo go to their owners at the end. The arrays have room in front for the entries that
    arrive, so that the matrix can take them over.
    """

    def __init__(self, lengths: np.ndarray, slots: Slots, columns: Slots, comm: MPI.Comm) -> None:
        self._slots, self._columns, self._comm, room = slots, columns, comm, 0
        if comm.size > 1:
            self._requests = Requests(slots.in_halo(slots.global_numbers), slots.ranges, comm)
            self._sent = self._requests.of_entries(slots.in_halo(lengths))
            self._arriving = self._requests.forward(slots.in_halo(lengths))
            room = int(self._arriving.sum())
        starts = np.append(0, lengths.cumsum(dtype=np.int64))
        make_room(8 * starts[-1])
        self._arrays = np.empty(room + starts[-1], PETSc.IntType), np.zeros(room + starts[-1])
        self.rows = Rows(starts.astype(PETSc.IntType), *(array[room:] for array in self._arrays))

    def _received(self) -> Rows:
        first, stop = self.rows.starts[[self._slots.owned.start, self._slots.owned.stop]]
        arrays = (
            self._sent.forward(np.concatenate([array[:first], array[stop:]])) for array in self.rows[1:]
        )
        return Rows(np.append(0, self._arriving.cumsum()).astype(PETSc.IntType), *arrays)

    def matrix(self) -> PETSc.Mat:
        slots, columns, comm = self._slots, self._columns, self._comm
        size, count = (slots.sizes, columns.sizes), slots.sizes[0]
        if comm.size == 1:
            return split_matrix(size, [self.rows], comm)
        own, received, positions = (
            self.rows.some(slots.owned.start, slots.owned.stop),
            self._received(),
            self._requests.asked,
        )
        diagonal = Rows(np.zeros_like(own.starts), *(array[own.starts[0] :] for array in self._arrays))
        off_diagonal = Rows.with_room(count, own.entry_count() + received.entry_count())
        longest = int((np.diff(own.starts) + np.bincount(positions, self._arriving, count)).max(initial=0))
        scratch = Rows.with_room(2, 2 * longest)
        scratch.starts[1] = longest
        indices = (
            np.append(0, np.bincount(positions, minlength=count).cumsum()),
            np.argsort(positions, kind="stable"),
            columns.start + np.array([0, columns.sizes[0]]),
        )
        call_c(
            blocks_library().functions.split_rows,
            *(compressed.for_c() for compressed in (diagonal, off_diagonal, own, received, scratch)),
            *(array.astype(PETSc.IntType) for array in indices),
            int(count),
        )
        return split_matrix(size, [diagonal.trimmed(), off_diagonal.trimmed()], comm)


def split_matrix(size: object, blocks: list[Rows], comm: MPI.Comm) -> PETSc.Mat:
    """Takes over the rank's diagonal block and, on several ranks, the other one with its global columns."""
    matrix = PETSc.Mat().createAIJWithArrays(size, blocks if comm.size > 1 else blocks[0], comm=comm)
    options = PETSc.Mat.Option
    checks = (
        options.NEW_NONZERO_LOCATION_ERR,
        options.NEW_NONZERO_ALLOCATION_ERR,
        options.NO_OFF_PROC_ENTRIES,
    )
    for check in checks if comm.size > 1 else ():
        matrix.setOption(check, False)
    return matrix


def nested_matrix(blocks: list[list[PETSc.Mat]], block_sizes: list[int]) -> PETSc.Mat:
    """Takes the blocks over."""
    for k, size in enumerate(block_sizes):
        blocks[k][k].setBlockSize(size)
    nest = PETSc.Mat().createNest(blocks, comm=blocks[0][0].comm)
    nest.assemble()
    for block in sum(blocks, []):
        block.destroy()  # The nest's own reference keeps it.
    return nest
