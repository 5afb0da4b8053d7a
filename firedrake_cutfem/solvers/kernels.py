"""The solvers' C code, which works on this rank's diagonal block of a PETSc matrix."""

from ctypes import c_void_p
from functools import cache
from pathlib import Path

import numpy as np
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


def use_fast_product(matrix: PETSc.Mat) -> None:
    """For an assembled matrix whose pattern will not change. Its values may."""
    if matrix.getType() == PETSc.Mat.Type.NEST:
        for position in np.ndindex(*matrix.getNestSize()):
            use_fast_product(matrix.getNestSubMatrix(*position))
        return
    block = matrix.getDiagonalBlock()
    if block.getType() == PETSc.Mat.Type.SEQAIJ and block.size[0]:
        check(library("product.c").functions.use_fast_product(c_void_p(block.handle)))


def scale_rows(matrix: PETSc.Mat, loads: list[PETSc.Vec]) -> None:
    """Divide each equation by its largest coefficient."""
    factors = matrix.createVecLeft()
    # petsc4py lacks this function, which a library that is linked to PETSc finds.
    check(
        library("product.c").functions.MatGetRowMaxAbs(
            c_void_p(matrix.handle), c_void_p(factors.handle), None
        )
    )
    factors.reciprocal()
    matrix.diagonalScale(L=factors)
    for load in loads:
        load.pointwiseMult(load, factors)
    factors.destroy()
