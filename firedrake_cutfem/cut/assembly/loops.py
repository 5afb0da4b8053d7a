"""The loops of the fast path: TSFC's kernels, run over the support of a weight."""

import ctypes
from collections import defaultdict
from collections.abc import Callable
from functools import cached_property
from math import prod
from typing import Any

import firedrake as fd
import numpy as np
import ufl
from firedrake.petsc import PETSc

from ... import backend
from ...backend import CELL, EXTERIOR_FACET, INTERIOR_FACET, raw
from ...support.errors import InputError
from ..geometry.weights import Weight
from ..kernels import defines, prelude, source

#: The kernels are vector code already. More optimisation would only take longer to compile.
KERNEL_FLAGS = ("-O2", "-fopenmp-simd")


def address(array: np.ndarray) -> int:
    return array.ctypes.data


def index_address(array: np.ndarray) -> int:
    """For an array that C reads as `Index`. One of another width would give wrong numbers in silence."""
    if array.dtype != PETSc.IntType:
        raise TypeError(f"the kernels need indices of the type {np.dtype(PETSc.IntType)}, not {array.dtype}")
    return address(array)


def _pointers(addresses: list[int]) -> ctypes.Array:
    return (ctypes.c_void_p * len(addresses))(*addresses)


class Support:
    """The owned entities of one kind on which an integral can be non-zero."""

    def __init__(self, mesh: fd.MeshGeometry, kind: str, subdomain: Any, weight: Weight | None) -> None:
        if kind not in (CELL, EXTERIOR_FACET, INTERIOR_FACET):
            raise InputError(f"the fast path does not support {kind} integrals")
        self.mesh, self.kind, self._weight = mesh, kind, weight
        self.cells_per_entity = 2 if kind == INTERIOR_FACET else 1
        self._all = np.arange(backend.owned_count(mesh, kind) if weight is None else 0, dtype=PETSc.IntType)
        self._marked = None if subdomain == "everywhere" else backend.subdomain_mask(mesh, kind, subdomain)

    def entities(self, within: np.ndarray | None = None) -> np.ndarray:
        """`within` is a mask over the cells. A facet goes with its first cell."""
        entities = self._all if self._weight is None else self._weight.support
        if self._marked is not None:
            entities = entities[self._marked.take(entities)]
        if within is not None:
            cells = entities if self.kind == CELL else backend.facet_cells(self.mesh, self.kind)[entities, 0]
            entities = entities[within.take(cells)]
        return entities


class Loop:
    """One block of the integrals of a form that share a support."""

    def __init__(self, form: ufl.Form, kernel: backend.LocalKernel, support: Support) -> None:
        self.block, self.support = kernel.block, support
        self.functions, self._constants = backend.kernel_fields(form, kernel)
        self._field_nodes = [_cell_nodes(each.function_space()) for each in self.functions]
        facets: tuple[int | None, ...] = (None, None)
        if support.kind != CELL:
            facets = (
                index_address(backend.facet_cells(support.mesh, support.kind)),
                address(backend.local_facets(support.mesh, support.kind)),
            )
        fields = _pointers([address(raw.storage(each)) for each in (*self.functions, *self._constants)])
        self._fixed_arguments = (*facets, fields, _pointers(list(map(index_address, self._field_nodes))))

        self._library = backend.library(self._code(form, kernel), KERNEL_FLAGS)

    def _code(self, form: ufl.Form, kernel: backend.LocalKernel) -> str:
        spaces = [
            list(each.function_space())[part]
            for each, part in zip(form.arguments(), kernel.block, strict=True)
        ]
        cells = self.support.cells_per_entity
        lengths = (cells * backend.cell_nodes(space).shape[1] * space.block_size for space in spaces)
        sizes = defines(N_CELLS=cells, TENSOR_SIZE=prod(lengths))
        gathers = " ".join(
            f"GATHER({k}, {nodes.shape[1]}, {function.function_space().block_size})"
            for k, (function, nodes) in enumerate(zip(self.functions, self._field_nodes, strict=True))
        )
        count = len(self.functions)
        arguments = ["tensor", *(f"w{k}" for k in range(count))]
        arguments += [f"fields[{count + k}]" for k in range(len(self._constants))]
        arguments += ["batch->local_facets"] * kernel.needs_facet
        call = f"#define CALL_KERNEL {gathers} form_kernel({', '.join(arguments)});\n"
        return "\n".join([prelude(), kernel.code, sizes, call, source("loop.c")])

    @cached_property
    def _run(self) -> Callable[..., None]:
        function = self._library.functions.loop
        function.argtypes, function.restype = [ctypes.c_int] + [ctypes.c_void_p] * 9, None
        return function

    def __call__(self, entities: np.ndarray, *target: Any) -> None:
        self._run(len(entities), index_address(entities), *self._fixed_arguments, *target)


def _cell_nodes(space: fd.FunctionSpace) -> np.ndarray:
    if space.ufl_element().family() == "Real":
        return np.zeros((space.mesh().num_cells(), 1), dtype=PETSc.IntType)
    return backend.cell_nodes(space)


def make_loops(form: ufl.Form) -> list[Loop]:
    """Compile `form`. Collective."""
    parts = (part for argument in form.arguments() for part in argument.function_space())
    if any(part.ufl_element().family() == "Real" for part in parts):
        raise InputError(
            "the fast path does not support test or trial functions in a Real space; use Firedrake's assemble"
        )
    groups = defaultdict(list)
    for integral in form.integrals():
        coefficients = ufl.algorithms.extract_coefficients(integral.integrand())
        weight = next((each for each in coefficients if isinstance(each, Weight)), None)
        key = (integral.integral_type(), integral.subdomain_id(), weight)
        groups[key].append(integral.reconstruct(subdomain_id="everywhere"))
    loops = []
    for (kind, subdomain, weight), integrals in groups.items():
        group = ufl.Form(integrals)
        support = Support(group.ufl_domain(), kind, subdomain, weight)
        loops += [Loop(group, kernel, support) for kernel in backend.local_kernels(group)]
    return loops
