"""The solvers' C code, which works on this rank's diagonal block of a PETSc matrix."""

from ctypes import CDLL, c_void_p
from functools import cache
from pathlib import Path

import numpy as np
from firedrake.petsc import PETSc

from .. import backend
from ..cut.assembly.matrices import Rows
from ..cut.kernels import call_c, defines


@cache
def library(name: str, **sizes: int) -> backend.Library:
    return backend.petsc_library(
        defines(**sizes) + Path(__file__).with_name(name).read_text(encoding="utf-8")
    )


def check(status: int) -> None:
    if status:
        raise PETSc.Error(status)


def sequential_submatrix(matrix: PETSc.Mat, rows: np.ndarray, columns: np.ndarray) -> PETSc.Mat:
    """Of an AIJ matrix on one rank. `columns` must ascend."""
    new_columns = np.full(matrix.size[1], -1, PETSc.IntType)
    new_columns[columns] = np.arange(len(columns))
    taken = Rows.with_room(len(rows), int(matrix.getInfo()["nz_used"]) + 1)
    take = library("submatrix.c").functions.take_entries
    check(call_c(take, *taken, c_void_p(matrix.handle), len(rows), rows.astype(PETSc.IntType), new_columns))
    arrays = [array.copy() for array in taken.trimmed()]  # A view would keep room for the whole matrix.
    return PETSc.Mat().createAIJWithArrays((len(rows), len(columns)), arrays, comm=matrix.comm)


def scale_rows(matrix: PETSc.Mat, loads: list[PETSc.Vec]) -> None:
    """Divide each equation by its largest coefficient."""
    factors = matrix.createVecLeft()
    check(_petsc().MatGetRowMaxAbs(c_void_p(matrix.handle), c_void_p(factors.handle), None))
    factors.reciprocal()
    matrix.diagonalScale(L=factors)
    for load in loads:
        load.pointwiseMult(load, factors)
    factors.destroy()


@cache
def _petsc() -> CDLL:
    """PETSc's C functions, for the one that petsc4py lacks. Its own library is linked to them."""
    return CDLL(PETSc.__file__)
