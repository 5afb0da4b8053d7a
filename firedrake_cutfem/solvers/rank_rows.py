"""A rank's own rows of a distributed AIJ matrix, as arrays."""

import ctypes
from ctypes import byref, c_void_p

import numpy as np
from firedrake.petsc import PETSc
from scipy.sparse import csr_array

from ..cut.assembly.matrices import Rows, split_matrix
from ..cut.kernels import call_c
from ..cut.mesh.exchange import Requests
from .kernels import check, library


def _view(pointer: int | None, count: int, dtype: type) -> np.ndarray:
    if not (pointer and count):
        return np.zeros(count, dtype)
    memory = (ctypes.c_char * (int(count) * np.dtype(dtype).itemsize)).from_address(pointer)
    return np.ctypeslib.as_array(memory).view(dtype)


def _rows_at(pointers: list[int | None], count: int) -> Rows:
    starts = _view(pointers[0], count + 1, PETSc.IntType)
    return Rows(starts, _view(pointers[1], starts[-1], PETSc.IntType), _view(pointers[2], starts[-1], float))


def taken(block: Rows, rows: np.ndarray, new_columns: np.ndarray) -> Rows:
    """`new_columns` has the new number of each column, ascending, or -1 to leave it out."""
    result = Rows.with_room(len(rows), int((block.starts[rows + 1] - block.starts[rows]).sum()) + 1)
    take, indices = library("submatrix.c").functions.take_entries, PETSc.IntType
    call_c(take, *result, block.for_c(), len(rows), rows.astype(indices), new_columns.astype(indices))
    return Rows(*(array.copy() for array in result.trimmed()))  # A view would keep all the room.


def numbered(chosen: np.ndarray, count: int, first: int = 0) -> np.ndarray:
    """The numbers from `first` on at the ascending positions `chosen` of `count`, and -1 elsewhere."""
    numbers = np.full(count, -1, PETSc.IntType)
    numbers[chosen] = first + np.arange(len(chosen))
    return numbers


def as_scipy(block: Rows, width: int) -> csr_array:
    return csr_array(block[::-1], shape=(len(block.starts) - 1, width))


class RankRows:
    """Views that last as long as `matrix` does.

    `diagonal` has the columns that this rank owns. `off_diagonal` has the others, by their positions in
    `ghosts`, which holds their global numbers. `ranges` has each rank's first column, and the total.
    """

    def __init__(self, matrix: PETSc.Mat) -> None:
        pointers, ghosts, ghost_count = (6 * c_void_p)(), c_void_p(), np.zeros(1, PETSc.IntType)
        find = library("submatrix.c").functions.find_blocks
        check(call_c(find, c_void_p(matrix.handle), pointers, byref(ghosts), ghost_count))
        (self.count, self._width), self.comm = matrix.local_size, matrix.comm.tompi4py()
        self.diagonal, self.off_diagonal = (_rows_at(pointers[k : k + 3], self.count) for k in (0, 3))
        self.ghosts, self.ranges = (
            _view(ghosts.value, ghost_count[0], PETSc.IntType),
            matrix.getOwnershipRangesColumn(),
        )

    def submatrix(self, rows: np.ndarray, columns: np.ndarray) -> PETSc.Mat:
        """`rows` and `columns` are ascending positions among this rank's own. Collective."""
        blocks, new_columns = [], numbered(columns, self._width)
        blocks.append(taken(self.diagonal, rows, new_columns))
        if self.comm.size > 1:
            new_columns = numbered(columns, self._width, self.comm.exscan(len(columns)) or 0)
            at_ghosts = Requests(self.ghosts, self.ranges, self.comm).fetch(new_columns)
            blocks.append(taken(self.off_diagonal, rows, at_ghosts))
        return split_matrix(((len(rows), None), (len(columns), None)), blocks, self.comm)
