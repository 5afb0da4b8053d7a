"""The blocks of a form on mixed spaces. They are found before its derivatives are expanded, which is dear."""

from collections.abc import Iterator

import firedrake as fd
import numpy as np
import ufl
from ufl.algorithms.map_integrands import map_integrand_dags
from ufl.classes import CoefficientDerivative, ExprList, Zero
from ufl.core.expr import Expr


def _simplified_derivative(
    node: Expr, integrand: Expr, variables: Expr, directions: Expr, chain: Expr
) -> Expr:
    """The derivative without the variables whose direction is zero, or that the integrand does not hold."""
    held = ufl.algorithms.extract_coefficients(integrand)
    pairs = [
        (variable, direction)
        for variable, direction in zip(variables.ufl_operands, directions.ufl_operands, strict=True)
        if not isinstance(direction, Zero) and (variable in held or chain.ufl_operands)
    ]
    if not pairs:
        return Zero(node.ufl_shape, node.ufl_free_indices, node.ufl_index_dimensions)
    return CoefficientDerivative(
        integrand, *(ExprList(*column) for column in zip(*pairs, strict=True)), chain
    )


def _restricted(form: ufl.Form, argument: fd.Argument, part: int) -> ufl.Form:
    """`form` with an argument on one part of its space in place of the mixed `argument`."""
    spaces = argument.function_space()
    own = fd.Argument(spaces[part].collapse(), argument.number())
    components = [
        own[index] if number == part else Zero()
        for number, space in enumerate(spaces)
        for index in np.ndindex(space.value_shape)
    ]
    padded = ufl.as_vector(components)

    def rebuilt(node: Expr, *operands: Expr) -> Expr:
        if isinstance(node, ufl.Argument) and node.number() == argument.number():
            return padded
        if all(new is old for new, old in zip(operands, node.ufl_operands, strict=True)):
            return node
        if type(node) is CoefficientDerivative:
            return _simplified_derivative(node, *operands)
        return node._ufl_expr_reconstruct_(*operands)

    return map_integrand_dags(rebuilt, form)


def blocks(form: ufl.Form, arguments: tuple[fd.Argument, ...]) -> Iterator[tuple[tuple[int, ...], ufl.Form]]:
    """The parts of `arguments` that each block joins, and its form. Most blocks that vanish are left out."""
    if not arguments:
        yield (), form
        return
    argument, *others = arguments
    is_mixed = argument.ufl_element().family() == "Mixed"
    for part in range(len(argument.function_space())):
        if not (piece := _restricted(form, argument, part) if is_mixed else form).empty():
            yield from (((part, *rest), block) for rest, block in blocks(piece, tuple(others)))
