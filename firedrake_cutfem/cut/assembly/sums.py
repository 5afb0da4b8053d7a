"""Vectors and matrices of active unknowns while they are being added up.

A rank adds into the rows of all its slots, and sends those of the halo to their owners at the end.
The matrix is in compressed rows; `row_begin` and `column_slots` hold its pattern once for each pair of slots.
"""

import ctypes
from collections.abc import Iterable
from ctypes import c_int, c_void_p
from functools import cache
from typing import Any

import numpy as np
from firedrake.petsc import PETSc
from numpy.typing import ArrayLike

from ... import backend
from ...backend import CELL
from ...support.heap import make_room
from ..geometry.weights import entities
from ..kernels import call_c, defines, prelude, source
from .loops import Entities, Loop, address, index_address, loop_library
from .matrices import Rows, petsc_matrix
from .unknowns import ActiveUnknowns, Slots

#: Loops, each with the entities to run over.
Work = Iterable[tuple[Loop, Entities]]
#: The entities that couple unknowns, by their kind and the block.
Masks = dict[tuple[str, tuple[int, ...]], np.ndarray]


class _Argument(ctypes.Structure):
    _fields_ = [("cell_nodes", c_void_p), ("node_slots", c_void_p)]
    _fields_ += [(name, c_int) for name in ("nodes_per_cell", "components", "spread")]  # type: ignore[misc]


class _Sum(ctypes.Structure):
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


def sum_functional(work: Work) -> float:
    """This rank's share."""
    total = np.zeros(1)
    target = _Sum(address(total))
    for loop, support in work:
        loop(support, ctypes.addressof(target), None, None, loop_library().functions.add_to_number)
    return float(total[0])


def _run(work: Work, target: _Sum, arguments: list[_Argument], add: Any) -> None:
    sum_address, addresses = ctypes.addressof(target), list(map(ctypes.addressof, arguments))
    for loop, support in work:
        loop(support, sum_address, addresses[loop.block[0]], addresses[loop.block[-1]], add)


def _arguments(unknowns: ActiveUnknowns) -> list[_Argument]:
    """They are bound once for each numbering."""
    if arguments := unknowns.bound_arguments:
        return arguments
    for field in unknowns.parts:
        nodes = backend.cell_nodes(field.space)
        sizes = (nodes.shape[1], field.space.block_size, field.slots.shape[1])
        arguments.append(_Argument(index_address(nodes), address(field.slots), *sizes))
    return arguments


class VectorSum:
    def __init__(self, unknowns: ActiveUnknowns) -> None:
        self._unknowns, self._arguments = unknowns, _arguments(unknowns)
        self._offset = unknowns.slots.offset // np.int32(unknowns.modes)
        self._spatial = np.empty(self._offset[-1])
        self._target = _Sum(address(self._spatial), None, 1, address(self._offset))
        #: [spatial unknown, mode]
        self._values = np.zeros((len(self._spatial), unknowns.modes))

    def add(self, work: Work, factors: ArrayLike) -> None:
        """Add the loops' integrals, times a factor for each time mode."""
        self._spatial.fill(0.0)
        _run(work, self._target, self._arguments, loop_library().functions.add_to_vector)
        for mode, factor in zip(self._values.T, np.asarray(factors).flat, strict=True):
            mode += factor * self._spatial

    def finish(self) -> PETSc.Vec:
        unknowns, values = self._unknowns, self._values.ravel()
        vector = unknowns.create_vector()
        vector.array[:] = values[unknowns.slots.owned]
        if unknowns.comm.size > 1:
            numbers, owned = unknowns.slots.global_numbers, unknowns.slots.owned
            for rows in (slice(0, owned.start), slice(owned.stop, None)):
                vector.setValues(numbers[rows], values[rows], addv=True)
            vector.assemble()
        return vector


def _masks(unknowns: ActiveUnknowns, work: Work) -> Masks:
    masks: Masks = {}
    for loop, support in work:
        key = (loop.support.kind, loop.block)
        if key not in masks:
            masks[key] = np.zeros(backend.owned_count(unknowns.space.mesh().unique(), key[0]), dtype=bool)
        masks[key][support.numbers] = True
    return masks


def _are_same(one: Masks, other: Masks) -> bool:
    return one.keys() == other.keys() and all(np.array_equal(one[key], other[key]) for key in one)


class MatrixSum:
    """Has room for the integrals in `work`, which lie in the block of `rows` and `columns`."""

    def __init__(self, unknowns: ActiveUnknowns, work: Work, rows: Slots, columns: Slots) -> None:
        self._unknowns, self._arguments = unknowns, _arguments(unknowns)
        self._rows, self._columns, widths = rows, columns, columns.width
        self._library, masks = start_building(unknowns), _masks(unknowns, work)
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
        make_room(8 * row_offset[-1])
        self.values, self._factors = np.zeros(row_offset[-1]), np.empty((unknowns.modes,) * 2)
        self._target = _Sum(
            address(self.values), address(self._factors), unknowns.modes, None, *map(address, self._layout)
        )

    def add(self, work: Work, factors: ArrayLike) -> None:
        """Add the loops' integrals, times a factor for each pair of time modes."""
        self._factors[...] = factors
        _run(work, self._target, self._arguments, self._library.functions.add_to_matrix)

    def _call(self, name: str, *arguments: object) -> int:
        function = getattr(pattern_library().functions, name)
        function.restype = c_void_p
        return call_c(function, *arguments)

    def _build_pattern(self, unknowns: ActiveUnknowns, masks: Masks) -> tuple[np.ndarray, np.ndarray]:
        mesh, arguments = unknowns.space.mesh().unique(), self._arguments
        cells = [
            entities(mask)[:, None]
            if kind == CELL
            else backend.facet_cells(mesh, kind).compress(mask, axis=0)
            for (kind, _), mask in masks.items()
        ]
        connections = (_Connection * len(masks))()
        for k, ((_, block), joined) in enumerate(zip(masks, cells, strict=True)):
            connections[k] = _Connection(
                *(ctypes.addressof(arguments[part]) for part in block), index_address(joined), *joined.shape
            )

        row_begin = np.empty(len(unknowns.slots.width) + 1, dtype=np.int32)
        pattern = self._call("build_pattern", row_begin, len(row_begin) - 1, connections, len(connections))
        if not pattern:
            raise MemoryError("no memory for the matrix's sparsity pattern")
        column_slots = np.empty(row_begin[-1], dtype=np.int32)
        ctypes.memmove(address(column_slots), pattern, column_slots.nbytes)
        self._call("release", c_void_p(pattern))
        return row_begin, column_slots

    def finish(self) -> PETSc.Mat:
        rows, columns, numbers = self._rows, self._columns, np.empty(len(self.values), dtype=PETSc.IntType)
        pattern = len(rows.width), self._row_begin, self._column_slots
        self._call("number_columns", numbers, *pattern, rows.width, columns.width, columns.first)
        starts = np.concatenate([[0], np.cumsum(np.repeat(self._row_length, rows.width))]).astype(
            PETSc.IntType
        )
        return petsc_matrix(Rows(starts, numbers, self.values), rows, columns, self._unknowns.comm)
