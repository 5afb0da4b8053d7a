"""The loops of the fast path: TSFC's kernels, run over the support of a weight."""

import ctypes
from collections import defaultdict
from collections.abc import Collection, Sequence
from ctypes import c_int, c_void_p
from functools import cache
from itertools import accumulate
from math import prod
from typing import Any

import firedrake as fd
import numpy as np
import ufl
from firedrake.petsc import PETSc

from ... import backend
from ...backend import CELL, EXTERIOR_FACET, INTERIOR_FACET, raw
from ...support.errors import InputError
from ..geometry.weights import EntityList, QuadratureWeight
from ..kernels import address, index_address, prelude, source

#: The kernels are vector code already. More optimisation would only take longer to compile.
KERNEL_FLAGS = ("-O2", "-fopenmp-simd")
_LABEL = "kernel_label"
#: In the order in which loop.c numbers them.
KINDS = (CELL, EXTERIOR_FACET, INTERIOR_FACET)


class Support:
    """The owned entities of one kind on which an integral can be non-zero: the `marked` `candidates`."""

    def __init__(
        self, mesh: fd.MeshGeometry, kind: str, subdomain: Any, weight: QuadratureWeight | None
    ) -> None:
        if kind not in KINDS:
            raise InputError(f"the fast path does not support {kind} integrals")
        self.mesh, self.kind = mesh, kind
        self.cells_per_entity = 2 if kind == INTERIOR_FACET else 1
        self.candidates = EntityList() if weight is None else weight.entity_list
        if weight is None:
            self.candidates.hold(np.arange(backend.owned_count(mesh, kind), dtype=PETSc.IntType))
        self.marked = None if subdomain == "everywhere" else backend.subdomain_mask(mesh, kind, subdomain)


class _Field(ctypes.Structure):
    _fields_ = [
        ("values", c_void_p),
        ("cell_nodes", c_void_p),
        ("nodes_per_cell", c_int),
        ("components", c_int),
    ]


class _Loop(ctypes.Structure):
    _fields_ = [
        *((name, c_void_p) for name in ("kernel", "fields", "constants", "facet_cells", "local_facets")),
        *((name, c_void_p) for name in ("candidates", "marked")),
        *((name, c_int) for name in ("kind", "test_part", "trial_part")),
        *((name, c_int) for name in ("n_fields", "n_cells", "n_locals", "tensor_size")),
    ]


@cache
def loop_library() -> backend.Library:
    return backend.library(prelude() + source("loop.c") + source("add_to_vector.c"))


class Loop:
    """One block of the integrals of a form that share a support."""

    def __init__(
        self,
        spaces: Sequence[list[fd.FunctionSpace]],
        kernel: backend.LocalKernel,
        support: Support,
        is_gradient: bool = False,
    ) -> None:
        """`spaces` has the parts of each argument's space."""
        self.block, self.support = kernel.block, support
        self.functions, self.constants = kernel.functions(support.mesh), kernel.constants
        self._field_nodes = [backend.cell_nodes(function.function_space()) for function in self.functions]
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
        if is_gradient:
            constant_sizes = (prod(constant.ufl_shape) for constant in self.constants)
            #: Where the derivatives by each function and each constant begin in the tensor, and its size.
            self.offsets = [*offsets, *accumulate(constant_sizes, initial=self._local_size)]
            self._tensor_size = self.offsets[-1]
        #: The C code, and once `_build` has seen it, its library and its name there.
        self.code = _entry_code(kernel, offsets)
        self.built: tuple[backend.Library, str]

    def description(self) -> _Loop:
        """What loop.c calls a Loop. This waits for the kernel to be built."""
        support, (library, name) = self.support, self.built
        mesh, kind, block = support.mesh, support.kind, self.block or (0,)
        fields = [
            _Field(
                address(raw.storage(f)), index_address(nodes), nodes.shape[1], f.function_space().block_size
            )
            for f, nodes in zip(self.functions, self._field_nodes, strict=True)
        ]
        constants = [address(raw.storage(constant)) for constant in self.constants]
        self._arrays: tuple[Any, ...] = (
            (_Field * len(fields))(*fields),
            (c_void_p * len(constants))(*constants),
        )
        return _Loop(
            ctypes.cast(library.functions[name], c_void_p),
            *(ctypes.addressof(array) for array in self._arrays),
            None if kind == CELL else index_address(backend.facet_cells(mesh, kind)),
            None if kind == CELL else address(backend.local_facets(mesh, kind)),
            ctypes.addressof(support.candidates),
            None if support.marked is None else address(support.marked),
            KINDS.index(kind),
            block[0],
            block[-1],
            len(fields),
            support.cells_per_entity,
            self._local_size,
            self._tensor_size,
        )


class LoopTable:
    """A form's loops, which one call of loop.c runs. Their arguments are bound once."""

    def __init__(self, loops: Sequence[Loop]) -> None:
        self.loops, self.descriptions = loops, (_Loop * len(loops))()
        self.kinds = {loop.support.kind for loop in loops}
        self._unbound = {place: loop.support.candidates for place, loop in enumerate(loops)}

    def bind(self) -> None:
        """Bind the loops that have entities for the first time. No one waits for the others' kernels."""
        for place in [place for place, candidates in self._unbound.items() if candidates.count]:
            self.descriptions[place] = self.loops[place].description()
            del self._unbound[place]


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


def compiled_apart(form: ufl.Form, label: str) -> ufl.Form:
    """Mark `form`, so that its integrals share kernels only with others that have this `label`."""
    return ufl.Form(
        [
            integral.reconstruct(metadata=integral.metadata() | {_LABEL: label})
            for integral in form.integrals()
        ]
    )


def make_loops(form: ufl.Form, held: Collection[fd.Function] | None = None) -> list[Loop]:
    """Compile `form`, or with `held` its gradient by all other functions and constants. Collective."""
    spaces = [list(argument.function_space()) for argument in form.arguments()]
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
        kernels = backend.local_kernels(group) if held is None else backend.gradient_kernels(group, held)
        if blocks := [Loop(spaces, kernel, support, held is not None) for kernel in kernels]:
            _build(blocks)
            loops += blocks
    return loops
