"""Compiling forms with TSFC."""

import gc
from collections.abc import Callable
from typing import Any, NamedTuple

import firedrake as fd
import tsfc
import ufl
from firedrake.formmanipulation import split_form
from tsfc import kernel_args
from tsfc.kernel_interface import firedrake_loopy
from tsfc.ufl_utils import extract_firedrake_constants as form_constants

from .c_printer import c_function
from .disk_cache import cached_on_disk


class LocalKernel(NamedTuple):
    """A C function `form_kernel` for one block of a form.

    It works on several entities at once. It takes the local tensor, then the fields listed here, then the
    local facet numbers if it needs them. Coefficients are given as (position in the form, part of a mixed
    function), constants by position.
    """

    block: tuple[int, ...]
    code: str
    needs_coordinates: bool
    coefficients: tuple[tuple[int, int], ...]
    constants: tuple[int, ...]
    needs_facet: bool


def _cached_by_form(
    function: Callable[[ufl.Form], list[LocalKernel]],
) -> Callable[[ufl.Form], list[LocalKernel]]:
    def key(form: ufl.Form) -> tuple[str, ...]:
        parameters = repr(sorted(fd.parameters["form_compiler"].items()))
        return function.__name__, form.signature(), parameters

    return cached_on_disk(function, key, lambda form: form.ufl_domain().comm)


_FACET_ARGUMENTS = (kernel_args.ExteriorFacetKernelArg, kernel_args.InteriorFacetKernelArg)
_KNOWN_ARGUMENTS = (
    kernel_args.OutputKernelArg,
    kernel_args.CoordinatesKernelArg,
    kernel_args.CoefficientKernelArg,
    kernel_args.ConstantKernelArg,
    *_FACET_ARGUMENTS,
)


def _run_tsfc(form: ufl.Form) -> list[Any]:
    """TSFC's kernels, with C code where it would put loopy's."""
    loopy_backend = firedrake_loopy.generate_loopy
    firedrake_loopy.generate_loopy = lambda program, arguments, scalar, *_, **__: (
        c_function(program, arguments, scalar),
        None,
    )
    # TSFC makes millions of small objects, which the collector would search for cycles again and again.
    was_collecting = gc.isenabled()
    gc.disable()
    try:
        return tsfc.compile_form(form, parameters=dict(fd.parameters["form_compiler"]))
    finally:
        if was_collecting:
            gc.enable()
        firedrake_loopy.generate_loopy = loopy_backend


@_cached_by_form
def _block_kernels(form: ufl.Form) -> list[LocalKernel]:
    kernels = []
    for kernel in _run_tsfc(form):
        if not all(isinstance(each, _KNOWN_ARGUMENTS) for each in kernel.arguments):
            raise NotImplementedError("the fast path does not support this element; use Firedrake's assemble")
        kernels.append(
            LocalKernel(
                block=(),
                code=kernel.ast,
                needs_coordinates=bool(kernel.active_domain_numbers.coordinates),
                coefficients=tuple((n, part) for n, parts in kernel.coefficient_numbers for part in parts),
                constants=tuple(range(len(form_constants(form)))),
                needs_facet=any(isinstance(each, _FACET_ARGUMENTS) for each in kernel.arguments),
            )
        )
    return kernels


@_cached_by_form
def local_kernels(form: ufl.Form) -> list[LocalKernel]:
    """TSFC's kernels for a form with one integral type and no subdomains. Collective.

    Blocks are compiled one by one, so that equal terms in different blocks share a kernel.
    """
    expanded = ufl.algorithms.expand_derivatives(form)
    if expanded.empty():
        return []
    coefficients, constants = form.coefficients(), form_constants(form)
    kernels = []
    for block, padded in split_form(expanded):
        if isinstance(padded, ufl.ZeroBaseForm):
            continue
        # This drops the zeros that stand for the other blocks, and with them the block's place.
        if (piece := ufl.algorithms.expand_derivatives(padded)).empty():
            continue
        coefficient_numbers = [coefficients.index(each) for each in piece.coefficients()]
        constant_numbers = [constants.index(each) for each in form_constants(piece)]
        kernels += [
            kernel._replace(
                block=tuple(block),
                coefficients=tuple((coefficient_numbers[n], part) for n, part in kernel.coefficients),
                constants=tuple(constant_numbers[n] for n in kernel.constants),
            )
            for kernel in _block_kernels(piece)
        ]
    return kernels


def kernel_fields(form: ufl.Form, kernel: LocalKernel) -> tuple[list[fd.Function], list[fd.Constant]]:
    """The functions and the constants of `form` that `kernel` takes, in order."""
    functions = [form.ufl_domain().coordinates] if kernel.needs_coordinates else []
    functions += [form.coefficients()[n].subfunctions[part] for n, part in kernel.coefficients]
    constants = form_constants(form) if kernel.constants else []
    return functions, [constants[n] for n in kernel.constants]
