"""The solvers' C code, which works on this rank's diagonal block of a PETSc matrix."""

import ctypes
from ctypes import c_int, c_void_p
from functools import cache
from pathlib import Path

import numpy as np
from firedrake.petsc import PETSc
from scipy.sparse import csr_array

from .. import backend
from ..cut.kernels import call_c, defines
from ..cut.loops import address

#: A finer mesh's band is stiffer, but relatively smaller. Its sweeps may cost this share of the others'.
BAND_SHARE, BAND_SWEEPS = 0.3, (2, 8)


@cache
def _library(name: str, **sizes: int) -> backend.Library:
    return backend.petsc_library(defines(**sizes) + Path(__file__).with_name(name).read_text())


def _check(status: int) -> None:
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
        _check(_library("product.c").functions.use_fast_product(c_void_p(block.handle)))


def scale_rows(matrix: PETSc.Mat, loads: list[PETSc.Vec]) -> None:
    """Divide each equation by its largest coefficient."""
    factors = matrix.createVecLeft()
    # petsc4py lacks this function, which a library that is linked to PETSc finds.
    _check(
        _library("product.c").functions.MatGetRowMaxAbs(
            c_void_p(matrix.handle), c_void_p(factors.handle), None
        )
    )
    factors.reciprocal()
    matrix.diagonalScale(L=factors)
    for load in loads:
        load.pointwiseMult(load, factors)
    factors.destroy()


class _Blocks(ctypes.Structure):
    _fields_ = [
        ("n_nodes", c_int),
        ("matrix", 3 * c_void_p),
        ("n_patches", c_int),
        ("patches", 4 * c_void_p),
    ]


class GaussSeidel:
    """A PETSc Python preconditioner: symmetric sweeps on each rank, over nodes of `size` unknowns.

    The nodes in each row of `patches` are relaxed together, and all others alone. The patches and the nodes
    that are near the interface are the hard part, and get more sweeps.
    """

    def __init__(self, size: int, patches: csr_array, is_near: np.ndarray) -> None:
        self._size, self._padded = size, max(4, 2 ** (size - 1).bit_length())
        self._library = _library("gauss_seidel.c", SIZE=size, PADDED=self._padded)
        alone = np.flatnonzero(np.bincount(patches.indices, minlength=patches.shape[1]) == 0)
        self._is_near = np.append(is_near[alone], np.ones(patches.shape[0], dtype=bool))
        self._nodes = np.concatenate([alone, patches.indices]).astype(np.int32)
        self._begin = np.concatenate([np.arange(len(alone)), len(alone) + patches.indptr]).astype(np.int32)

    def setUp(self, pc: PETSc.PC) -> None:
        options = PETSc.Options(pc.getOptionsPrefix())
        far, near = np.flatnonzero(~self._is_near), np.flatnonzero(self._is_near)
        affordable = np.clip(BAND_SHARE * len(far) / max(len(near), 1), *BAND_SWEEPS)
        self._sweeps = options.getInt("sweeps", 2), options.getInt("band_sweeps", int(affordable))
        sweep = np.concatenate([far, *[near, near[::-1]] * self._sweeps[1], far[::-1]])
        self._sequence = np.tile(sweep, self._sweeps[0]).astype(np.int32)
        block = pc.getOperators()[1].getDiagonalBlock()
        count, entries = block.size[0] // self._size, int(block.getInfo()["nz_used"])
        sizes = self._size * np.diff(self._begin).astype(np.int64)
        inverse_begin = np.concatenate([[0], np.cumsum(sizes * (sizes + -sizes % self._padded))])
        self._matrix = (
            np.zeros(count + 1, np.int64),
            np.empty(entries // self._size**2, np.int32),
            self._floats(entries),
        )
        self._patches = (self._begin, self._nodes, inverse_begin, self._floats(inverse_begin[-1]))
        self._blocks = _Blocks(
            count, tuple(map(address, self._matrix)), len(sizes), tuple(map(address, self._patches))
        )
        self._load, self._solution = self._floats(block.size[0]), self._floats(block.size[0])
        if count:
            places, functions = np.full(count, -1, np.int32), self._library.functions
            _check(functions.copy_blocks(ctypes.byref(self._blocks), c_void_p(block.handle)))
            call_c(functions.invert_patches, ctypes.byref(self._blocks), places)

    def _floats(self, count: int) -> np.ndarray:
        """With room for a vector that starts at the last entry."""
        return np.zeros(count + self._padded, np.float32)

    def apply(self, pc: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self._load[: -self._padded], self._solution[:] = x.array_r, 0.0
        sweep = self._library.functions.sweep
        call_c(
            sweep, ctypes.byref(self._blocks), self._sequence, len(self._sequence), self._load, self._solution
        )
        y.array[:] = self._solution[: -self._padded]

    def view(self, pc: PETSc.PC, viewer: PETSc.Viewer) -> None:
        viewer.printfASCII(
            "{} symmetric Gauss-Seidel sweeps, each with {} in the band\n".format(*self._sweeps)
        )

    def destroy(self, pc: PETSc.PC) -> None:
        vars(self).clear()
