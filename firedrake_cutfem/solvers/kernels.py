"""The solvers' C code, which works on this rank's rows of a PETSc matrix."""

from ctypes import CDLL, c_void_p
from functools import cache
from pathlib import Path

from firedrake.petsc import PETSc

from .. import backend
from ..cut.kernels import defines


@cache
def library(name: str, **sizes: int) -> backend.Library:
    return backend.petsc_library(
        defines(**sizes) + Path(__file__).with_name(name).read_text(encoding="utf-8")
    )


def check(status: int) -> None:
    if status:
        raise PETSc.Error(status)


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
