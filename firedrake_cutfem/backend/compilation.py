"""Compiling forms with TSFC."""

import gc
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from functools import wraps
from typing import Any, NamedTuple

import firedrake as fd
import ufl
from tsfc import kernel_args
from tsfc.ufl_utils import extract_firedrake_constants as form_constants

from .blocks import blocks
from .disk_cache import cached_on_disk
from .signatures import Signature
from .tsfc_driver import run_tsfc


class LocalKernel(NamedTuple):
    """A C function `form_kernel` for one block of a form.

    It works on several entities at once. It takes the local tensor, then the fields listed here, then the
    local facet numbers if it needs them. A coefficient comes with the part that is meant, if it is mixed.
    """

    block: tuple[int, ...]
    code: str
    needs_coordinates: bool
    coefficients: tuple[tuple[Any, int], ...]
    constants: tuple[Any, ...]
    needs_facet: bool

    def translated(self, coefficient: Callable[[Any], Any], constant: Callable[[Any], Any]) -> "LocalKernel":
        """The same kernel with positions in place of its fields, or the reverse."""
        return self._replace(
            coefficients=tuple((coefficient(field), part) for field, part in self.coefficients),
            constants=tuple(map(constant, self.constants)),
        )

    def functions(self, mesh: fd.MeshGeometry) -> list[fd.Function]:
        """The functions that it takes, in order."""
        return [mesh.coordinates] * self.needs_coordinates + [
            field.subfunctions[part] for field, part in self.coefficients
        ]


#: Takes a form, and perhaps a collection of its functions.
Compiler = Callable[..., list[LocalKernel]]


def _cached_by_signature(compile_form: Compiler) -> Compiler:
    """Keep the kernels in memory and on disk, for all forms that differ only in their fields."""

    def key(form: ufl.Form, signature: Signature, *chosen: Collection[Any]) -> tuple[str, ...]:
        parameters = repr(sorted(fd.parameters["form_compiler"].items()))
        masks = (repr([field in fields for field in signature.coefficients]) for fields in chosen)
        return compile_form.__name__, signature.digest, parameters, *masks

    def with_positions(form: ufl.Form, signature: Signature, *chosen: Collection[Any]) -> list[LocalKernel]:
        coefficients, constants = (
            {field: position for position, field in enumerate(fields)}
            for fields in (signature.coefficients, signature.constants)
        )
        with _without_collection():
            kernels = compile_form(form, *chosen)
        return [kernel.translated(coefficients.get, constants.get) for kernel in kernels]

    cached = cached_on_disk(with_positions, key, lambda form, *_: form.integrals()[0].ufl_domain().comm)

    @wraps(compile_form)
    def with_fields(form: ufl.Form, *chosen: Collection[Any]) -> list[LocalKernel]:
        signature = Signature(form)
        fields = signature.coefficients.__getitem__, signature.constants.__getitem__
        return [kernel.translated(*fields) for kernel in cached(form, signature, *chosen)]

    return with_fields


@contextmanager
def _without_collection() -> Iterator[None]:
    """UFL and TSFC make millions of small objects, which the collector would search again and again."""
    was_collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_collecting:
            gc.enable()


_FACET_ARGUMENTS = (kernel_args.ExteriorFacetKernelArg, kernel_args.InteriorFacetKernelArg)
_KNOWN_ARGUMENTS = (
    kernel_args.OutputKernelArg,
    kernel_args.CoordinatesKernelArg,
    kernel_args.CoefficientKernelArg,
    kernel_args.ConstantKernelArg,
    *_FACET_ARGUMENTS,
)


@_cached_by_signature
def _expanded_kernels(form: ufl.Form, *held: Collection[fd.Function]) -> list[LocalKernel]:
    """The kernels of one block, whose derivatives are expanded. With `held`, those of its gradient."""
    kernels, coefficients = [], form.coefficients()
    for kernel in run_tsfc(form, *held):
        if not all(isinstance(argument, _KNOWN_ARGUMENTS) for argument in kernel.arguments):
            raise NotImplementedError("the fast path does not support this element; use Firedrake's assemble")
        kernels.append(
            LocalKernel(
                block=(),
                code=kernel.ast,
                needs_coordinates=bool(kernel.active_domain_numbers.coordinates),
                coefficients=tuple(
                    (coefficients[number], part)
                    for number, parts in kernel.coefficient_numbers
                    for part in parts
                ),
                constants=tuple(form_constants(form)),
                needs_facet=any(isinstance(argument, _FACET_ARGUMENTS) for argument in kernel.arguments),
            )
        )
    return kernels


@_cached_by_signature
def _block_kernels(form: ufl.Form) -> list[LocalKernel]:
    """The kernels of one block. Expanding drops all that the block does not depend on."""
    expanded = ufl.algorithms.expand_derivatives(form)
    return [] if expanded.empty() else _expanded_kernels(expanded)


@_cached_by_signature
def local_kernels(form: ufl.Form) -> list[LocalKernel]:
    """TSFC's kernels for a form with one integral type and no subdomains. Collective.

    Blocks are compiled one by one, so that equal terms in different blocks and forms share a kernel.
    """
    return [
        kernel._replace(block=parts)
        for parts, block in blocks(form, form.arguments())
        for kernel in _block_kernels(block)
    ]


@_cached_by_signature
def gradient_kernels(form: ufl.Form, held: Collection[fd.Function]) -> list[LocalKernel]:
    """The same for the gradient of a functional, by its constants and the functions that are not `held`."""
    expanded = ufl.algorithms.expand_derivatives(form)
    return [] if expanded.empty() else _expanded_kernels(expanded, held)
