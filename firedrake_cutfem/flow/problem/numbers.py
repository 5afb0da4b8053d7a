"""Numbers that a script may change, and that the adjoint can differentiate by."""

from typing import Any

import firedrake as fd
import ufl
from ufl.algorithms.analysis import extract_coefficients, has_type


def is_number_function(function: fd.Function) -> bool:
    return function.ufl_element().family() == "Real"


def is_variable_number(field: Any) -> bool:
    """Whether it is a scalar UFL expression in nothing but constants and functions in a Real space."""
    return (
        isinstance(field, ufl.core.expr.Expr)
        and not (field.ufl_shape or has_type(field, ufl.classes.GeometricQuantity))
        and all(map(is_number_function, extract_coefficients(field)))
    )


def present_value(number: ufl.core.expr.Expr) -> float:
    """That of such an expression."""
    if isinstance(number, fd.Function):
        return float(number)
    return float(ufl.replace(number, {f: fd.Constant(float(f)) for f in extract_coefficients(number)}))
