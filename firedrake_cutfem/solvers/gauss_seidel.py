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
from .rank_rows import RankRows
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

    On several ranks the sweeps over the patches overlap, and the ranks average their results after each.
    """

    def __init__(self, size: int, patches: Patches, is_near: np.ndarray, repeats: int = 1) -> None:
        self._size, self._padded, self._library = size, _padded(size), start_building(size)
        self._own_patches, self._is_near, self._repeats = patches, is_near, repeats
        self._overlap: Overlap | None = None

    def setUp(self, pc: PETSc.PC) -> None:
        rows, patches = RankRows(pc.getOperators()[1]), self._own_patches.nodes
        if self._overlap:
            self._overlap.destroy()
        if pc.comm.size > 1:
            self._overlap = Overlap(rows, self._size, self._own_patches)
            patches = self._overlap.patches
        self._order_patches(patches, PETSc.Options(pc.getOptionsPrefix()))
        self._copy(rows)
        self._invert()

    def _order_patches(self, patches: csr_array, options: PETSc.Options) -> None:
        owned = len(self._is_near)
        alone = np.flatnonzero(np.bincount(patches.indices, minlength=owned)[:owned] == 0)
        is_near = np.append(self._is_near[alone], np.ones(patches.shape[0], dtype=bool))
        self._nodes = np.concatenate([alone, patches.indices]).astype(np.int32)
        self._begin = np.concatenate([np.arange(len(alone)), len(alone) + patches.indptr]).astype(np.int32)
        far, near = np.flatnonzero(~is_near), np.flatnonzero(is_near)
        affordable = np.clip(BAND_SHARE * len(far) / max(len(near), 1), *BAND_SWEEPS)
        self._sweeps = options.getInt("sweeps", 2), options.getInt("band_sweeps", int(affordable))
        sweep = np.concatenate([far, *[near, near[::-1]] * self._sweeps[1], far[::-1]])
        self._sequence = sweep.astype(np.int32)

    def _copy(self, rows: RankRows) -> None:
        area, owned = self._size**2, len(self._is_near)
        count = (len(rows.diagonal.values) + len(rows.off_diagonal.values)) // area
        count += self._overlap.block_count if self._overlap else 0
        starts, columns, values = (
            np.zeros(owned + 1, np.int64),
            np.empty(count, np.int32),
            self._floats(count * area),
        )
        blocks = _Blocks(owned, (address(starts), address(columns), address(values)))
        sources = rows.diagonal.for_c(), rows.off_diagonal.for_c()
        check(self._library.functions.copy_blocks(ctypes.byref(blocks), *sources))
        if self._overlap:
            starts = self._overlap.borrow(starts, columns, values[: count * area].reshape(count, area))
        self._matrix: tuple[np.ndarray, ...] = starts, columns, values

    def _invert(self) -> None:
        count, sizes = len(self._matrix[0]) - 1, self._size * np.diff(self._begin).astype(np.int64)
        inverse_begin = np.concatenate([[0], np.cumsum(sizes * (sizes + -sizes % self._padded))])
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
        call_c(
            self._library.functions.invert_patches, ctypes.byref(self._blocks), np.full(count, -1, np.int32)
        )

    def _floats(self, count: int) -> np.ndarray:
        """With room for a vector that starts at the last entry."""
        return np.zeros(count + self._padded, np.float32)

    def apply(self, pc: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self._load[: x.local_size], self._solution[:] = x.array_r, 0.0
        load, solution = (
            array[: -self._padded].reshape(-1, self._size) for array in (self._load, self._solution)
        )
        sweep, blocks = self._library.functions.sweep, ctypes.byref(self._blocks)
        for count in range(self._repeats * self._sweeps[0]):
            if self._overlap:
                self._overlap.update_ghosts(solution if count else load)
            call_c(sweep, blocks, self._sequence, len(self._sequence), load, solution)
            if self._overlap:
                self._overlap.average(solution)
        y.array[:] = self._solution[: y.local_size]

    def view(self, pc: PETSc.PC, viewer: PETSc.Viewer) -> None:
        viewer.printfASCII(
            "{} symmetric Gauss-Seidel sweeps, each with {} in the band\n".format(*self._sweeps)
        )

    def destroy(self, pc: PETSc.PC) -> None:
        if overlap := vars(self).get("_overlap"):
            overlap.destroy()
        vars(self).clear()
