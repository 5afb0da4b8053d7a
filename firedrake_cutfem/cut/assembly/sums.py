"""Vectors and matrices of active unknowns while they are being added up.

A rank adds into the rows of all its slots, and sends those of the halo to their owners at the end.
The matrix is in compressed rows; `row_begin` and `column_slots` hold its pattern once for each pair of slots.
"""

import ctypes
from collections.abc import Sequence
from ctypes import byref, c_int, c_void_p
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from firedrake.petsc import PETSc
from numpy.typing import ArrayLike

from ... import backend
from ...backend import CELL
from ..geometry.weights import entities
from ..kernels import address, call_c, defines, index_address, prelude, source
from .loops import KINDS, LoopTable, loop_library
from .matrices import RowSums
from .unknowns import ActiveUnknowns, Slots

#: add_to_matrix.c reads a row's columns in groups, and so up to this many beyond the last.
OVERHANG = 16
#: For each kind of entity, [test part, trial part, entity]: whether the entity couples unknowns.
Masks = dict[str, np.ndarray]


class Work(NamedTuple):
    table: LoopTable
    #: A mask of the cells to integrate over, if not all. A facet goes with its first cell.
    within: np.ndarray | None


class Selection(ctypes.Structure):
    _fields_ = [
        ("within", c_void_p),
        *((name, c_int) for name in ("first_row", "last_row", "first_column", "last_column")),
    ]


class _Masks(ctypes.Structure):
    _fields_ = [("entities", 3 * c_void_p), ("sizes", 3 * c_int), ("n_parts", c_int)]


class _Argument(ctypes.Structure):
    _fields_ = [("cell_nodes", c_void_p), ("node_slots", c_void_p)]
    _fields_ += [(name, c_int) for name in ("nodes_per_cell", "components", "spread")]  # type: ignore[misc]


class Sum(ctypes.Structure):
    _fields_ = [("values", c_void_p), ("factors", c_void_p), ("modes", c_int)]
    _fields_ += [
        (name, c_void_p)
        for name in ("slot_offset", "row_begin", "column_slots", "column_offset", "row_length", "row_offset")
    ]


class _Connection(ctypes.Structure):
    _fields_ = [
        ("test", c_void_p),
        ("trial", c_void_p),
        ("cells", c_void_p),
        ("n_entities", c_int),
        ("n_cells", c_int),
    ]


@cache
def matrix_library(components: int, modes: int) -> backend.Library:
    """For unknowns with at most this many components at a node."""
    return backend.library(
        defines(COMPONENTS=components, MODES=modes) + prelude() + source("add_to_matrix.c")
    )


def start_building(unknowns: ActiveUnknowns) -> backend.Library:
    """Start to build the code that the matrices of `unknowns` need, and return the part that adds to them."""
    pattern_library()
    return matrix_library(max(part.space.block_size for part in unknowns.parts), unknowns.modes)


@cache
def pattern_library() -> backend.Library:
    return backend.library(prelude() + source("pattern.c"))


def _call_loops(name: str, work: Work, selection: Selection, *arguments: Any) -> None:
    if loops := work.table.descriptions:
        selection.within = None if work.within is None else address(work.within)
        if getattr(loop_library().functions, name)(loops, len(loops), byref(selection), *arguments):
            raise MemoryError("no memory for a kernel's local tensor")


def sum_functional(work: Work) -> float:
    """This rank's share."""
    total = ctypes.c_double()
    target, add = Sum(ctypes.addressof(total)), loop_library().functions.add_to_number
    _call_loops("run_loops", work, Selection(), byref(target), (_Argument * 1)(), add)
    return total.value


def _arguments(unknowns: ActiveUnknowns) -> Any:
    """An array with one for each part. They are bound once for each numbering."""
    if unknowns.bound_arguments is None:
        unknowns.bound_arguments = arguments = (_Argument * len(unknowns.parts))()
        for part, field in enumerate(unknowns.parts):
            nodes = backend.cell_nodes(field.space)
            sizes = (nodes.shape[1], field.space.block_size, field.slots.shape[1])
            arguments[part] = _Argument(index_address(nodes), address(field.slots), *sizes)
    return unknowns.bound_arguments


class VectorSum:
    def __init__(self, unknowns: ActiveUnknowns) -> None:
        self._unknowns, self._arguments = unknowns, _arguments(unknowns)
        self._offset = unknowns.slots.offset // np.int32(unknowns.modes)
        self._spatial = np.empty(self._offset[-1])
        self._target = Sum(address(self._spatial), None, 1, address(self._offset))
        self._selection = Selection(last_row=len(unknowns.parts), last_column=len(unknowns.parts))
        #: [spatial unknown, mode]
        self._values = np.zeros((len(self._spatial), unknowns.modes))

    def add(self, work: Work, factors: ArrayLike) -> None:
        """Add the loops' integrals, times a factor for each time mode."""
        self._spatial.fill(0.0)
        add = loop_library().functions.add_to_vector
        _call_loops("run_loops", work, self._selection, byref(self._target), self._arguments, add)
        for mode, factor in zip(self._values.T, np.asarray(factors).flat, strict=True):
            mode += factor * self._spatial

    def finish(self) -> PETSc.Vec:
        vector = self._unknowns.create_vector()
        vector.array[:] = self._unknowns.add_halo_to_owners(self._values.ravel())
        return vector


def _masks(unknowns: ActiveUnknowns, works: Sequence[Work], selection: Selection) -> Masks:
    mesh, count = unknowns.space.mesh().unique(), len(unknowns.parts)
    kinds = {kind for work in works for kind in work.table.kinds}
    masks, target = {}, _Masks(n_parts=count)
    for k, kind in enumerate(KINDS):
        if kind in kinds:
            masks[kind] = mask = np.zeros((count, count, backend.owned_count(mesh, kind)), dtype=bool)
            target.entities[k], target.sizes[k] = address(mask), mask.shape[2]
    for work in works:
        _call_loops("mark_entities", work, selection, byref(target))
    return masks


def _are_same(one: Masks, other: Masks) -> bool:
    return one.keys() == other.keys() and all(np.array_equal(one[key], other[key]) for key in one)


class MatrixSum:
    """Has room for the integrals in `works` that lie in one block. `rows` and `columns` are its slots."""

    def __init__(
        self,
        unknowns: ActiveUnknowns,
        works: Sequence[Work],
        parts: tuple[Sequence[int], Sequence[int]],
        rows: Slots,
        columns: Slots,
    ) -> None:
        """`parts` has the consecutive parts of the mixed space that the rows and the columns are of."""
        self._selection = Selection(None, parts[0][0], parts[0][-1], parts[1][0], parts[1][-1])
        self._unknowns, self._arguments = unknowns, _arguments(unknowns)
        self._rows, self._columns, widths = rows, columns, columns.width
        self._library, masks = start_building(unknowns), _masks(unknowns, works, self._selection)
        if unknowns.last_pattern is None or not _are_same(masks, unknowns.last_pattern[0]):
            unknowns.last_pattern = masks, self._build_pattern(unknowns, masks)
        self._row_begin, self._column_slots = unknowns.last_pattern[1]
        column_offset, self._row_length = np.empty_like(self._column_slots), np.empty_like(widths)
        self._call(
            "measure_rows",
            column_offset,
            self._row_length,
            len(widths),
            self._row_begin,
            self._column_slots,
            widths,
        )
        row_offset = np.concatenate([[0], np.cumsum(self._row_length * rows.width, dtype=np.int64)])
        self._layout = (self._row_begin, self._column_slots, column_offset, self._row_length, row_offset)
        self._sums = RowSums(self._row_length.repeat(rows.width), rows, columns, unknowns.comm)
        self.values, self._factors = self._sums.rows.values, np.empty((unknowns.modes,) * 2)
        self._target = Sum(
            address(self.values), address(self._factors), unknowns.modes, None, *map(address, self._layout)
        )

    def add(self, work: Work, factors: ArrayLike) -> None:
        """Add the loops' integrals, times a factor for each pair of time modes."""
        self._factors[...] = factors
        add = self._library.functions.add_to_matrix
        _call_loops("run_loops", work, self._selection, byref(self._target), self._arguments, add)

    def _call(self, name: str, *arguments: object) -> int:
        function = getattr(pattern_library().functions, name)
        function.restype = c_void_p
        return call_c(function, *arguments)

    def _build_pattern(self, unknowns: ActiveUnknowns, masks: Masks) -> tuple[np.ndarray, np.ndarray]:
        mesh, arguments = unknowns.space.mesh().unique(), self._arguments
        cells = [
            (
                block,
                entities(mask[block])[:, None]
                if kind == CELL
                else backend.facet_cells(mesh, kind).compress(mask[block], axis=0),
            )
            for kind, mask in masks.items()
            for block in map(tuple, np.argwhere(mask.any(axis=2)))
        ]
        connections = (_Connection * len(cells))()
        for k, (block, joined) in enumerate(cells):
            connections[k] = _Connection(
                *(ctypes.addressof(arguments[part]) for part in block), index_address(joined), *joined.shape
            )

        row_begin = np.empty(len(unknowns.slots.width) + 1, dtype=np.int32)
        pattern = self._call("build_pattern", row_begin, len(row_begin) - 1, connections, len(connections))
        if not pattern:
            raise MemoryError("no memory for the matrix's sparsity pattern")
        column_slots = np.zeros(row_begin[-1] + OVERHANG, dtype=np.int32)[:-OVERHANG]
        ctypes.memmove(address(column_slots), pattern, column_slots.nbytes)
        self._call("release", c_void_p(pattern))
        return row_begin, column_slots

    def finish(self) -> PETSc.Mat:
        rows, columns, numbers = self._rows, self._columns, self._sums.rows.columns
        pattern = len(rows.width), self._row_begin, self._column_slots
        self._call("number_columns", numbers, *pattern, rows.width, columns.width, columns.first)
        return self._sums.matrix()
