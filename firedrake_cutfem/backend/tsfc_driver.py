"""Runs TSFC, with C code in place of loopy's, and with short cuts that hold on straight simplices."""

from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any
from unittest.mock import patch

import firedrake as fd
import gem
import ufl
from tsfc import fem
from tsfc.driver import compile_integral
from tsfc.kernel_interface import firedrake_loopy
from tsfc.modified_terminals import analyse_modified_terminal
from tsfc.ufl_utils import compute_form_data
from ufl.algorithms import estimate_total_polynomial_degree
from ufl.classes import CellAvg, QuadratureWeight, ReferenceCellVolume, ReferenceFacetVolume

from .c_printer import c_function
from .c_reverse import gradient_function

#: The Jacobian of a cell as TSFC has translated it, by all that it depends on.
_jacobians: dict[tuple[Any, ...], Any] = {}


class _AffineTranslator(fem.Translator):
    """It spares TSFC a third of its time on the flow's forms, and gives the same values."""

    def cell_avg(self, average: Any) -> Any:
        """The mean over the reference cell or facet. TSFC would compile two more forms for it."""
        context, mesh = self.context, ufl.domain.extract_unique_domain(average)
        is_over_cell = isinstance(average, CellAvg)
        if is_over_cell != (context.domain_integral_type_map[mesh] == "cell"):
            raise NotImplementedError("cell_avg needs a cell integral, and facet_avg a facet integral")
        (integrand,) = average.ufl_operands
        shared = ("ufl_cell", "index_cache", "scalar_type", "integration_dim", "argument_multiindices")
        points = fem.PointSetContext(
            interface=context,
            quadrature_degree=estimate_total_polynomial_degree(integrand),
            **{name: getattr(context, name) for name in shared},
        )
        size = (ReferenceCellVolume if is_over_cell else ReferenceFacetVolume)(mesh)
        return fem.compile_ufl(integrand * QuadratureWeight(mesh) / size, points, point_sum=True)[0]

    facet_avg = cell_avg

    def _modified_terminal(self, expression: Any) -> Any:
        """The Jacobian is the same at all points and in all kernels, so it is translated once."""
        terminal = analyse_modified_terminal(expression)
        if not (isinstance(terminal.terminal, ufl.SpatialCoordinate) and terminal.local_derivatives == 1):
            return self.modified_terminal(expression)
        mesh = ufl.domain.extract_unique_domain(terminal.terminal)
        key = mesh.ufl_coordinate_element(), self.context.domain_integral_type_map[mesh], terminal.restriction
        if key not in _jacobians:
            _jacobians[key] = self.modified_terminal(expression)
        return _jacobians[key]

    reference_grad = positive_restricted = negative_restricted = _modified_terminal


def _is_affine(form: ufl.Form) -> bool:
    mesh, *others = ufl.domain.extract_domains(form)
    return not others and mesh.ufl_cell().is_simplex and mesh.ufl_coordinate_element().degree() == 1


@contextmanager
def _adapted_to(form: ufl.Form, held: Collection[fd.Function] | None) -> Iterator[None]:
    """Firedrake's own use of TSFC, outside this block, stays as it is."""
    construct = firedrake_loopy.KernelBuilder.construct_kernel

    def construct_in_c(builder: Any, *arguments: Any) -> Any:
        def print_c(
            program: Any, parameters: list[Any], scalar_type: Any, *_: Any, **__: Any
        ) -> tuple[str, None]:
            if held is None:
                return c_function(program, parameters, scalar_type), None
            fields = [builder.coefficient_map[field] for field in held if field in builder.coefficient_map]
            # On an interior facet, each has two sides.
            nodes = [field[0] if isinstance(field, tuple) else field for field in fields]
            names = [variable.name for variable in gem.extract_type(nodes, gem.Variable)]
            return gradient_function(program, parameters, scalar_type, names), None

        with patch.object(firedrake_loopy, "generate_loopy", print_c):
            return construct(builder, *arguments)

    with ExitStack() as changes:
        changes.enter_context(patch.object(firedrake_loopy.KernelBuilder, "construct_kernel", construct_in_c))
        if _is_affine(form):
            changes.enter_context(patch.object(fem, "Translator", _AffineTranslator))
        yield


def run_tsfc(form: ufl.Form, held: Collection[fd.Function] | None = None) -> list[Any]:
    """TSFC's kernels for `form`. The `ast` of each is C code.

    With `held`, they give a functional's gradient by all its other functions and its constants.
    """
    has_degrees = all("quadrature_degree" in integral.metadata() for integral in form.integrals())
    mixed = tuple(field for field in form.coefficients() if field.ufl_element().family() == "Mixed")
    # The two passes that are left out take long, and would change no value.
    data = compute_form_data(
        form,
        coefficients_to_split=mixed,
        do_estimate_degrees=not has_degrees,
        do_cancel_jacobian_products=False,
    )
    parameters = dict(fd.parameters["form_compiler"])
    if held is not None:  # TSFC works with copies of them.
        held = [copy for field, copy in data.function_replace_map.items() if field in held]
    with _adapted_to(form, held):
        kernels = [
            compile_integral(part, data, "form", parameters) for part in data.integral_data if part.integrals
        ]
    return [kernel for kernel in kernels if kernel is not None]
