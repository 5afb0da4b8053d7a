"""The smoother of `VelocityPC`."""

import ctypes
from ctypes import c_int, c_void_p

import numpy as np
from firedrake.petsc import PETSc
from scipy.sparse import csr_array

from .. import backend
from ..cut.kernels import address, call_c
from .kernels import check, library
from .overlap import Overlap
from .system import Patches

#: A finer mesh's band is stiffer, but relatively smaller. Its sweeps may cost this share of the others'.
BAND_SHARE, BAND_SWEEPS = 0.3, (2, 8)


def _padded(size: int) -> int:
    return max(4, 2 ** (size - 1).bit_length())


def start_building(size: int) -> backend.Library:
    return library("gauss_seidel.c", SIZE=size, PADDED=_padded(size))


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

    On several ranks the sweeps there include the neighbours on other ranks. Without those, patches would be
    torn, and the corrections of ranks that the penalties tie together would add up to too much.
    """

    def __init__(self, size: int, patches: Patches, is_near: np.ndarray, repeats: int = 1) -> None:
        self._size, self._padded, self._library = size, _padded(size), start_building(size)
        self._own_patches, self._is_near, self._repeats = patches, is_near, repeats
        self._overlap: Overlap | None = None

    def setUp(self, pc: PETSc.PC) -> None:
        _, matrix = pc.getOperators()
        patches, rim = self._own_patches.nodes, []
        if self._overlap:
            self._overlap.destroy()
        if pc.comm.size > 1:
            is_hard = self._is_near | (patches.sum(axis=0) > 0)
            self._overlap = Overlap(matrix, self._size, is_hard)
            patches, rim = self._overlap.complete(*self._own_patches), self._overlap.rim(matrix)
        self._order_patches(patches, PETSc.Options(pc.getOptionsPrefix()))
        self._copy_and_invert([matrix.getDiagonalBlock(), *rim], patches.shape[1])
        for block in rim:
            block.destroy()

    def _order_patches(self, patches: csr_array, options: PETSc.Options) -> None:
        alone = np.flatnonzero(np.bincount(patches.indices, minlength=patches.shape[1]) == 0)
        is_near = np.pad(self._is_near, (0, patches.shape[1] - len(self._is_near)), constant_values=True)
        is_near = np.append(is_near[alone], np.ones(patches.shape[0], dtype=bool))
        self._nodes = np.concatenate([alone, patches.indices]).astype(np.int32)
        self._begin = np.concatenate([np.arange(len(alone)), len(alone) + patches.indptr]).astype(np.int32)
        far, near = np.flatnonzero(~is_near), np.flatnonzero(is_near)
        affordable = np.clip(BAND_SHARE * len(far) / max(len(near), 1), *BAND_SWEEPS)
        self._sweeps = options.getInt("sweeps", 2), options.getInt("band_sweeps", int(affordable))
        sweep = np.concatenate([far, *[near, near[::-1]] * self._sweeps[1], far[::-1]])
        self._sequence = np.tile(sweep, self._repeats * self._sweeps[0]).astype(np.int32)

    def _copy_and_invert(self, quarters: list[PETSc.Mat], count: int) -> None:
        entries = sum(int(quarter.getInfo()["nz_used"]) for quarter in quarters)
        sizes = self._size * np.diff(self._begin).astype(np.int64)
        inverse_begin = np.concatenate([[0], np.cumsum(sizes * (sizes + -sizes % self._padded))])
        self._matrix: tuple[np.ndarray, ...] = (
            np.zeros(count + 1, np.int64),
            np.empty(entries // self._size**2, np.int32),
            self._floats(entries),
        )
        self._patches: tuple[np.ndarray, ...] = (
            self._begin,
            self._nodes,
            inverse_begin,
            self._floats(inverse_begin[-1]),
        )
        self._blocks = _Blocks(
            count, tuple(map(address, self._matrix)), len(sizes), tuple(map(address, self._patches))
        )
        self._load, self._solution = self._floats(count * self._size), self._floats(count * self._size)
        if count:
            places, functions = np.full(count, -1, np.int32), self._library.functions
            handles = (4 * c_void_p)(*(quarter.handle for quarter in quarters))
            check(functions.copy_blocks(ctypes.byref(self._blocks), len(self._is_near), handles))
            call_c(functions.invert_patches, ctypes.byref(self._blocks), places)

    def _floats(self, count: int) -> np.ndarray:
        """With room for a vector that starts at the last entry."""
        return np.zeros(count + self._padded, np.float32)

    def apply(self, pc: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self._load[: -self._padded] = self._overlap.extend(x.array_r) if self._overlap else x.array_r
        self._solution[:] = 0.0
        sweep = self._library.functions.sweep
        call_c(
            sweep, ctypes.byref(self._blocks), self._sequence, len(self._sequence), self._load, self._solution
        )
        y.array[:] = self._solution[: y.local_size]

    def view(self, pc: PETSc.PC, viewer: PETSc.Viewer) -> None:
        viewer.printfASCII(
            "{} symmetric Gauss-Seidel sweeps, each with {} in the band\n".format(*self._sweeps)
        )

    def destroy(self, pc: PETSc.PC) -> None:
        if overlap := vars(self).get("_overlap"):
            overlap.destroy()
        vars(self).clear()
