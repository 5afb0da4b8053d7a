"""The loops of the fast path: TSFC's kernels, run over the support of a weight."""

import ctypes
from collections import defaultdict
from collections.abc import Callable, Sequence
from ctypes import c_int, c_void_p
from functools import cache, cached_property
from itertools import accumulate
from math import prod
from typing import Any, NamedTuple

import firedrake as fd
import numpy as np
import ufl
from firedrake.petsc import PETSc

from ... import backend
from ...backend import CELL, EXTERIOR_FACET, INTERIOR_FACET, raw
from ...support.errors import InputError
from ..geometry.weights import QuadratureWeight
from ..kernels import prelude, source

#: The kernels are vector code already. More optimisation would only take longer to compile.
KERNEL_FLAGS = ("-O2", "-fopenmp-simd")
_LABEL = "kernel_label"


def address(array: np.ndarray) -> int:
    return array.ctypes.data


def index_address(array: np.ndarray) -> int:
    """For an array that C reads as `Index`. One of another width would give wrong numbers in silence."""
    if array.dtype != PETSc.IntType:
        raise TypeError(f"the kernels need indices of the type {np.dtype(PETSc.IntType)}, not {array.dtype}")
    return address(array)


class Entities(NamedTuple):
    """The cells or facets that some loops run over, with their address, which is slow to ask for."""

    numbers: np.ndarray
    size: int
    address: int

    @classmethod
    def of(cls, numbers: np.ndarray) -> "Entities":
        return cls(numbers, len(numbers), index_address(numbers) if len(numbers) else 0)


class Support:
    """The owned entities of one kind on which an integral can be non-zero."""

    def __init__(
        self, mesh: fd.MeshGeometry, kind: str, subdomain: Any, weight: QuadratureWeight | None
    ) -> None:
        if kind not in (CELL, EXTERIOR_FACET, INTERIOR_FACET):
            raise InputError(f"the fast path does not support {kind} integrals")
        self.mesh, self.kind, self._weight = mesh, kind, weight
        self.cells_per_entity = 2 if kind == INTERIOR_FACET else 1
        self._all = np.arange(backend.owned_count(mesh, kind) if weight is None else 0, dtype=PETSc.IntType)
        self._marked = None if subdomain == "everywhere" else backend.subdomain_mask(mesh, kind, subdomain)
        self._first_cells = None if kind == CELL else backend.facet_cells(mesh, kind)[:, 0]
        self._candidates: np.ndarray | None = None

    def entities(self, within: np.ndarray | None = None) -> Entities:
        """`within` is a mask over the cells. A facet goes with its first cell."""
        candidates = self._all if self._weight is None else self._weight.support
        if candidates is not self._candidates:  # A weight replaces its support, and never changes it.
            marked = candidates if self._marked is None else candidates[self._marked.take(candidates)]
            self._candidates, self._entities = candidates, Entities.of(marked)
        numbers = self._entities.numbers
        if within is None or not len(numbers):
            return self._entities
        cells = numbers if self._first_cells is None else self._first_cells[numbers]
        return Entities.of(numbers[within.take(cells)])


class _Field(ctypes.Structure):
    _fields_ = [
        ("values", c_void_p),
        ("cell_nodes", c_void_p),
        ("nodes_per_cell", c_int),
        ("components", c_int),
    ]


class _Loop(ctypes.Structure):
    _fields_ = [(name, c_void_p) for name in ("kernel", "fields", "constants", "facet_cells", "local_facets")]
    _fields_ += [(name, c_int) for name in ("n_fields", "n_cells", "n_locals", "tensor_size")]  # type: ignore[misc]


@cache
def loop_library() -> backend.Library:
    return backend.library(prelude() + source("loop.c") + source("add_to_vector.c"))


@cache
def _run_loop() -> Callable[..., int]:
    function = loop_library().functions.run_loop
    function.argtypes = [c_void_p, c_int, *[c_void_p] * 5]
    return function


class Loop:
    """One block of the integrals of a form that share a support."""

    def __init__(
        self, spaces: Sequence[list[fd.FunctionSpace]], kernel: backend.LocalKernel, support: Support
    ) -> None:
        """`spaces` has the parts of each argument's space."""
        self.block, self.support = kernel.block, support
        self.functions, self._constants = kernel.functions(support.mesh), kernel.constants
        self._field_nodes = [_cell_nodes(function.function_space()) for function in self.functions]
        cells, parts = (
            support.cells_per_entity,
            (space[k] for space, k in zip(spaces, kernel.block, strict=True)),
        )
        self._tensor_size = prod(
            cells * backend.cell_nodes(part).shape[1] * part.block_size for part in parts
        )
        sizes = (
            cells * nodes.shape[1] * function.function_space().block_size
            for function, nodes in zip(self.functions, self._field_nodes, strict=True)
        )
        *offsets, self._local_size = accumulate(sizes, initial=0)
        #: The C code, and once `_build` has seen it, its library and its name there.
        self.code = _entry_code(kernel, offsets)
        self.built: tuple[backend.Library, str]

    @cached_property
    def _description(self) -> int:
        """The address of what loop.c calls a Loop. The first use waits for the kernel to be built."""
        mesh, kind, (library, name) = self.support.mesh, self.support.kind, self.built
        fields = [
            _Field(
                address(raw.storage(f)), index_address(nodes), nodes.shape[1], f.function_space().block_size
            )
            for f, nodes in zip(self.functions, self._field_nodes, strict=True)
        ]
        constants = [address(raw.storage(constant)) for constant in self._constants]
        self._arrays: tuple[Any, ...] = (
            (_Field * len(fields))(*fields),
            (c_void_p * len(constants))(*constants),
        )
        self._loop = _Loop(
            ctypes.cast(library.functions[name], c_void_p),
            *(ctypes.addressof(array) for array in self._arrays),
            None if kind == CELL else index_address(backend.facet_cells(mesh, kind)),
            None if kind == CELL else address(backend.local_facets(mesh, kind)),
            len(fields),
            self.support.cells_per_entity,
            self._local_size,
            self._tensor_size,
        )
        return ctypes.addressof(self._loop)

    def __call__(self, entities: Entities, *target: Any) -> None:
        if _run_loop()(self._description, entities.size, entities.address, *target):
            raise MemoryError("no memory for a kernel's local tensor")


def _entry_code(kernel: backend.LocalKernel, offsets: Sequence[int]) -> str:
    """The kernel as loop.c calls it. Its functions' values lie at `offsets` among the locals."""
    arguments = ["tensor", *(f"locals + {offset}" for offset in offsets)]
    arguments += [f"constants[{k}]" for k in range(len(kernel.constants))] + ["facets"] * kernel.needs_facet
    return (
        f"{kernel.code}"
        "void ENTRY(Lanes *restrict tensor, const Lanes *locals, "
        "const double **constants, const unsigned *facets)\n"
        f"{{ form_kernel({', '.join(arguments)}); }}\n"
    )


def _build(loops: Sequence[Loop]) -> None:
    """Start to build one library for `loops`. Starting the compiler takes as long as a small kernel does."""
    names = {code: f"kernel_{k}" for k, code in enumerate(dict.fromkeys(loop.code for loop in loops))}
    functions = (
        code.replace("form_kernel", f"form_{name}").replace("ENTRY", name) for code, name in names.items()
    )
    library = backend.library(source("lanes.h") + "".join(functions), KERNEL_FLAGS)
    for loop in loops:
        loop.built = library, names[loop.code]


def _cell_nodes(space: fd.FunctionSpace) -> np.ndarray:
    if space.ufl_element().family() == "Real":
        return np.zeros((space.mesh().num_cells(), 1), dtype=PETSc.IntType)
    return backend.cell_nodes(space)


def compiled_apart(form: ufl.Form, label: str) -> ufl.Form:
    """Mark `form`, so that its integrals share kernels only with others that have this `label`."""
    return ufl.Form(
        [
            integral.reconstruct(metadata=integral.metadata() | {_LABEL: label})
            for integral in form.integrals()
        ]
    )


def make_loops(form: ufl.Form) -> list[Loop]:
    """Compile `form`. Collective."""
    spaces = [list(argument.function_space()) for argument in form.arguments()]
    if any(part.ufl_element().family() == "Real" for parts in spaces for part in parts):
        raise InputError(
            "the fast path does not support test or trial functions in a Real space; use Firedrake's assemble"
        )
    groups = defaultdict(list)
    for integral in form.integrals():
        coefficients = ufl.algorithms.extract_coefficients(integral.integrand())
        weight = next(
            (coefficient for coefficient in coefficients if isinstance(coefficient, QuadratureWeight)), None
        )
        metadata = dict(integral.metadata())
        key = (integral.integral_type(), integral.subdomain_id(), weight, metadata.pop(_LABEL, ""))
        groups[key].append(integral.reconstruct(subdomain_id="everywhere", metadata=metadata))
    loops = []
    for (kind, subdomain, weight, _), integrals in groups.items():
        group = ufl.Form(integrals)
        support = Support(integrals[0].ufl_domain(), kind, subdomain, weight)
        if blocks := [Loop(spaces, kernel, support) for kernel in backend.local_kernels(group)]:
            _build(blocks)
            loops += blocks
    return loops
