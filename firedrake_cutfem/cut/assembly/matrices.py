"""PETSc's matrices, from the compressed rows that a rank has added up for all its slots."""

from collections.abc import Sequence
from ctypes import c_void_p
from functools import cache
from typing import NamedTuple

import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI

from ... import backend
from ..kernels import address, call_c, source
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


def _received(rows: Rows, slots: Slots, columns: Slots, comm: MPI.Comm) -> Rows:
    """What other ranks have added to this rank's rows."""
    post = PETSc.Mat().createAIJ((slots.sizes, columns.sizes), comm=comm)
    post.setUp()
    for first, stop in ((0, slots.owned.start), (slots.owned.stop, len(slots.global_numbers))):
        halo = rows.some(first, stop).trimmed()
        post.setValuesIJV(*halo, addv=True, rowmap=slots.global_numbers[first:stop])
    post.assemble()
    received = Rows(*post.getValuesCSR())
    post.destroy()
    return received


def petsc_matrix(rows: Rows, slots: Slots, columns: Slots, comm: MPI.Comm) -> PETSc.Mat:
    """An AIJ matrix. On one rank it takes the arrays over."""
    size = (slots.sizes, columns.sizes)
    if comm.size == 1:
        return PETSc.Mat().createAIJWithArrays(size, rows, comm=comm)
    sources = rows.some(slots.owned.start, slots.owned.stop), _received(rows, slots, columns, comm)
    count, owned_columns = slots.sizes[0], np.array([0, columns.sizes[0]], PETSc.IntType) + columns.start
    parts = [Rows.with_room(count, sum(source.entry_count() for source in sources)) for _ in range(2)]
    call_c(
        blocks_library().functions.split_rows,
        *(compressed.for_c() for compressed in (*parts, *sources)),
        int(count),
        owned_columns,
    )
    matrix = PETSc.Mat().createAIJWithArrays(size, [part.trimmed() for part in parts], comm=comm)
    options = PETSc.Mat.Option
    for check in (
        options.NEW_NONZERO_LOCATION_ERR,
        options.NEW_NONZERO_ALLOCATION_ERR,
        options.NO_OFF_PROC_ENTRIES,
    ):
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
