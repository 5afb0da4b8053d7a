"""PETSc's matrices, from the compressed rows that a rank has added up for all its slots."""

from collections.abc import Sequence
from ctypes import c_void_p
from functools import cache
from typing import NamedTuple

import numpy as np
from firedrake.petsc import PETSc

from .. import backend
from .kernels import call_c, source
from .loops import address
from .unknowns import ActiveUnknowns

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
def _library() -> backend.Library:
    return backend.library(backend.INDEX_TYPEDEF + source("blocks.c"))


def _received(unknowns: ActiveUnknowns, rows: Rows) -> Rows:
    """What other ranks have added to this rank's rows."""
    if unknowns.comm.size == 1:
        return Rows.with_room(unknowns.owned_size, 0)
    size, slots = (unknowns.owned_size, unknowns.size), unknowns.slots
    post = PETSc.Mat().createAIJ((size, size), comm=unknowns.comm)
    post.setUp()
    for first, stop in ((0, slots.owned.start), (slots.owned.stop, len(slots.global_numbers))):
        halo = rows.some(first, stop).trimmed()
        post.setValuesIJV(*halo, addv=True, rowmap=slots.global_numbers[first:stop])
    post.assemble()
    received = Rows(*post.getValuesCSR())
    post.destroy()
    return received


def _block(unknowns: ActiveUnknowns, own: Rows, received: Rows, rows: slice, columns: slice) -> PETSc.Mat:
    """`rows` and `columns` are among this rank's unknowns."""
    comm, count = unknowns.comm, rows.stop - rows.start
    sizes, lows, highs = np.transpose(
        [*comm.allgather((unknowns.owned_size, columns.start, columns.stop)), (0, 0, 0)]
    )
    begins, firsts = (np.cumsum(each) - each for each in (sizes, highs - lows))
    shares = np.column_stack([begins, begins + lows, begins + highs, firsts]).astype(PETSc.IntType, order="C")
    sources = [each.some(rows.start, rows.stop) for each in (own, received)]
    parts = [Rows.with_room(count, sum(each.entry_count() for each in sources)) for _ in range(2)]
    diagonal, off_diagonal, *inputs = (each.for_c() for each in (*parts, *sources))
    call_c(
        _library().functions.fill_block,
        diagonal,
        off_diagonal,
        int(count),
        *inputs,
        shares,
        comm.size,
        comm.rank,
    )
    size = ((count, comm.allreduce(count)), (columns.stop - columns.start, firsts[-1]))
    arrays = [each.trimmed() for each in parts]
    matrix = PETSc.Mat().createAIJWithArrays(size, arrays if comm.size > 1 else arrays[0], comm=comm)
    for check in (PETSc.Mat.Option.NEW_NONZERO_LOCATION_ERR, PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR):
        matrix.setOption(check, False)
    if comm.size > 1:
        matrix.setOption(PETSc.Mat.Option.NO_OFF_PROC_ENTRIES, False)
    return matrix


def petsc_matrix(unknowns: ActiveUnknowns, rows: Rows, fields: Fields | None = None) -> PETSc.Mat:
    """An AIJ matrix, or a nest of one for each pair of `fields`, which `PCFIELDSPLIT` need not copy."""
    if fields is None and unknowns.comm.size == 1:
        return PETSc.Mat().createAIJWithArrays((unknowns.size,) * 2, rows, comm=unknowns.comm)
    own, received = (
        rows.some(unknowns.slots.owned.start, unknowns.slots.owned.stop),
        _received(unknowns, rows),
    )
    if fields is None:
        return _block(unknowns, own, received, *[slice(0, unknowns.owned_size)] * 2)
    ranges = list(map(unknowns.owned_slice, fields))
    blocks = [[_block(unknowns, own, received, rows, columns) for columns in ranges] for rows in ranges]
    for k, parts in enumerate(fields):
        blocks[k][k].setBlockSize(unknowns.block_size(parts))
    nest = PETSc.Mat().createNest(blocks, comm=unknowns.comm)
    nest.assemble()
    for block in sum(blocks, []):
        block.destroy()  # The nest's own reference keeps it.
    return nest
