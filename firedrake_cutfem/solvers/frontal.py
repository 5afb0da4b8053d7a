"""A light LU factorisation for one rank, or a few.

The matrices of a 2D flow have thousands of tiny fronts and a new pattern at every step. MUMPS spends most of
its time on the bookkeeping for these; docs/performance.md has the comparison.
"""

import ctypes
from ctypes import byref, c_int, c_int64, c_void_p
from functools import cache
from pathlib import Path

import numpy as np
import petsctools
from firedrake.petsc import PETSc
from scipy.linalg import cython_blas
from scipy.sparse import csr_array

from .. import backend
from ..cut.kernels import address, call_c
from .rank_rows import RankRows
from .separator import Separator, separating_rows

#: Every rank factorises the whole separator. Up to this size, over the root of a rank's, that beats MUMPS.
LARGEST_SEPARATOR = 10.0


class _Pattern(ctypes.Structure):
    _fields_ = [("size", c_int), ("row_begin", c_void_p), ("columns", c_void_p)]


class _Fronts(ctypes.Structure):
    _fields_ = [("counts", 2 * c_int), ("arrays", 5 * c_void_p), ("sizes", 3 * c_int64)]


@cache
def start_building() -> backend.Library:
    code, solve = (
        Path(__file__).with_name(name).read_text(encoding="utf-8")
        for name in ("frontal.c", "frontal_solve.c")
    )
    for entry, suffix in (("double", "float64"), ("float", "float32")):
        code += (
            f"#define ENTRY {entry}\n#define NAMED(name) name##_{suffix}\n{solve}#undef ENTRY\n#undef NAMED\n"
        )
    return backend.library(code)


def _library() -> ctypes.CDLL:
    return start_building().functions


@cache
def _gemm() -> c_void_p:
    """SciPy's dgemm, which spares the C code from linking against a BLAS."""
    capsule = ctypes.py_object(cython_blas.__pyx_capi__["dgemm"])
    name = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", ctypes.pythonapi))(
        capsule
    )
    pointer = ctypes.PYFUNCTYPE(c_void_p, ctypes.py_object, ctypes.c_char_p)(
        ("PyCapsule_GetPointer", ctypes.pythonapi)
    )
    return c_void_p(pointer(capsule, name))


def is_available() -> bool:
    return np.dtype(PETSc.IntType) == np.int32 and "amd" in petsctools.get_external_packages()


def or_mumps(matrix: PETSc.Mat) -> object:
    """The factorisation of a 2D problem, as `InnerSolver` takes it. Collective."""
    comm = matrix.comm.tompi4py()
    separator = comm.allreduce(len(separating_rows(RankRows(matrix)))) if comm.size > 1 else 0
    is_light = is_available() and separator**2 <= LARGEST_SEPARATOR**2 * matrix.size[0] / comm.size
    return FrontalLU() if is_light else "lu"


def _minimum_degree_order(node_begin: np.ndarray, neighbours: np.ndarray, is_kept: np.ndarray) -> np.ndarray:
    """The nodes that are kept come last."""
    count, kept = len(is_kept), np.flatnonzero(is_kept).astype(np.int32)
    if len(kept) == count:
        return kept
    entries, shape = node_begin[count], (count, count)
    pattern = csr_array((np.ones(entries), neighbours[:entries], node_begin[: count + 1]), shape)
    if len(kept):  # They end up in one dense front, so the order must not count on eliminating any early.
        pattern += csr_array(
            (np.ones(len(kept) ** 2), (kept.repeat(len(kept)), np.tile(kept, len(kept)))), shape
        )
    arrays = (pattern.indptr, pattern.indices, pattern.data)
    graph = PETSc.Mat().createAIJWithArrays(shape, arrays, comm=PETSc.COMM_SELF)
    order = graph.getOrdering("amd")[0].indices.copy()
    graph.destroy()
    return np.concatenate([order[~is_kept[order]], kept])


class FrontalLU:
    """A PETSc Python preconditioner. The matrix needs a symmetric pattern and entries of order one."""

    def __init__(self) -> None:
        self._fronts = _Fronts()

    def setUp(self, pc: PETSc.PC) -> None:
        self.destroy(pc)
        library = _library()
        rows = RankRows(pc.getOperators()[1])
        self._separator = separator = Separator(rows) if pc.comm.size > 1 else None
        row_begin, columns, values = separator.local if separator else rows.diagonal
        size = len(row_begin) - 1
        is_kept = np.isin(np.arange(size), separator.kept if separator else [])
        matrix, transposed = _Pattern(size, address(row_begin), address(columns)), np.empty_like(values)
        if not call_c(library.transpose, transposed, values, byref(matrix)):
            raise ValueError("FrontalLU needs a matrix with a symmetric pattern")

        first_row, node_begin, neighbours = (
            np.empty_like(row_begin),
            np.empty_like(row_begin),
            np.empty(len(columns) + 1, np.int32),
        )
        count = call_c(library.compress, first_row, node_begin, neighbours, byref(matrix), is_kept)
        graph, is_node_kept = (
            _Pattern(count, address(node_begin), address(neighbours)),
            is_kept[first_row[:count]],
        )
        order, eliminated = (
            _minimum_degree_order(node_begin, neighbours, is_node_kept),
            int((~is_node_kept).sum()),
        )
        call_c(
            library.analyse, byref(self._fronts), byref(matrix), byref(graph), first_row, order, eliminated
        )

        self._factors, front, stack = (np.empty(size) for size in self._fronts.sizes)
        self._work, self._load, self._solution = np.empty(2 * size), np.zeros(size), np.empty(size)
        update = np.zeros((is_kept.sum(),) * 2)
        arrays = self._factors, front, stack, update
        call_c(library.factorise, *arrays, byref(self._fronts), byref(matrix), values, transposed, _gemm())
        if separator:
            separator.factorise(update)
            del separator.local

    def round_to_single_precision(self) -> None:
        """A solve is bound by reading the factors, so this makes it faster."""
        self._factors = self._factors.astype(np.float32, copy=False)

    def apply(self, pc: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        forward, backward = (
            getattr(_library(), f"{name}_{self._factors.dtype.type.__name__}")
            for name in ("forward", "backward")
        )
        self._load[: x.local_size] = x.array_r
        call_c(forward, self._load, self._work, byref(self._fronts), self._factors)
        if separator := self._separator:
            kept = self._work[len(self._load) - len(separator.kept) : len(self._load)]
            kept[:] = separator.solve(kept)
        call_c(backward, self._solution, self._work, byref(self._fronts), self._factors)
        y.array[:] = self._solution[: y.local_size]

    def view(self, pc: PETSc.PC, viewer: PETSc.Viewer) -> None:
        viewer.printfASCII(
            f"multifrontal lu in place of mumps: {self._fronts.sizes[0]} entries in a rank's factors\n"
        )

    def destroy(self, pc: PETSc.PC) -> None:
        _library().release(byref(self._fronts))
        self._fronts, self._factors, self._separator = _Fronts(), np.empty(0), None
