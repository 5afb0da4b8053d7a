"""A light LU factorisation for one rank.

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

from .. import backend
from ..cut.kernels import address, call_c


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


def is_available(comm: PETSc.Comm) -> bool:
    return (
        comm.size == 1 and np.dtype(PETSc.IntType) == np.int32 and "amd" in petsctools.get_external_packages()
    )


def or_mumps(comm: PETSc.Comm) -> object:
    """The factorisation of a 2D problem, as `InnerSolver` takes it."""
    return FrontalLU() if is_available(comm) else "lu"


def _minimum_degree_order(count: int, node_begin: np.ndarray, neighbours: np.ndarray) -> np.ndarray:
    entries = node_begin[count]
    arrays = (node_begin[: count + 1], neighbours[:entries], np.empty(entries))
    graph = PETSc.Mat().createAIJWithArrays((count, count), arrays, comm=PETSc.COMM_SELF)
    order = graph.getOrdering("amd")[0].indices.copy()
    graph.destroy()
    return order


class FrontalLU:
    """A PETSc Python preconditioner. The matrix needs a symmetric pattern and entries of order one."""

    def __init__(self) -> None:
        self._fronts = _Fronts()

    def setUp(self, pc: PETSc.PC) -> None:
        self.destroy(pc)
        library = _library()
        row_begin, columns, values = pc.getOperators()[1].getValuesCSR()
        size = len(row_begin) - 1
        matrix, transposed = _Pattern(size, address(row_begin), address(columns)), np.empty_like(values)
        if not call_c(library.transpose, transposed, values, byref(matrix)):
            raise ValueError("FrontalLU needs a matrix with a symmetric pattern")

        first_row, node_begin, neighbours = (
            np.empty_like(row_begin),
            np.empty_like(row_begin),
            np.empty(len(columns) + 1, np.int32),
        )
        count = call_c(library.compress, first_row, node_begin, neighbours, byref(matrix))
        graph, order = (
            _Pattern(count, address(node_begin), address(neighbours)),
            _minimum_degree_order(count, node_begin, neighbours),
        )
        call_c(library.analyse, byref(self._fronts), byref(matrix), byref(graph), first_row, order)

        self._factors, front, stack = (np.empty(size) for size in self._fronts.sizes)
        self._work = np.empty(2 * size)
        arrays = self._factors, front, stack
        call_c(library.factorise, *arrays, byref(self._fronts), byref(matrix), values, transposed, _gemm())

    def round_to_single_precision(self) -> None:
        """A solve is bound by reading the factors, so this makes it faster."""
        self._factors = self._factors.astype(np.float32, copy=False)

    def apply(self, pc: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        solve = getattr(_library(), f"solve_{self._factors.dtype.type.__name__}")
        call_c(solve, y.array, x.array_r, self._work, byref(self._fronts), self._factors)

    def view(self, pc: PETSc.PC, viewer: PETSc.Viewer) -> None:
        viewer.printfASCII(
            f"multifrontal lu in place of mumps on one rank: {self._fronts.sizes[0]} entries in the factors\n"
        )

    def destroy(self, pc: PETSc.PC) -> None:
        _library().release(byref(self._fronts))
        self._fronts, self._factors = _Fronts(), np.empty(0)
