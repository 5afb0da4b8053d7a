"""Lets UFL's and Firedrake's `derivative` add the terms that come from a cut's geometry."""

import inspect
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from types import FunctionType
from typing import Any

import firedrake as fd
import ufl
from firedrake.adjoint_utils import variational_solver
from ufl.algorithms import expand_derivatives, extract_coefficients
from ufl.classes import CoefficientDerivative, ExprList, ExprMapping, Zero
from ufl.core.expr import Expr
from ufl.formoperators import _handle_derivative_arguments

from .tape import CutFunction

#: Takes variables and their directions, and gives what makes the further terms of an integrand.
Terms = Callable[[Sequence[Expr], Sequence[Expr]], Callable[[Expr], Iterable[Expr]]]

_is_held = ContextVar("is_held", default=False)


@contextmanager
def geometry_held() -> Iterator[None]:
    """Within this block, `derivative` takes the geometry for fixed, as it does without this package."""
    token = _is_held.set(True)
    try:
        yield
    finally:
        _is_held.reset(token)


def plain_derivative(expression: Expr, variable: Expr, direction: Expr) -> Expr:
    """With everything else held, the geometry included."""
    lists = ExprList(variable), ExprList(direction)
    return expand_derivatives(CoefficientDerivative(expression, *lists, ExprMapping()))


def _has_cut(form: Any) -> bool:
    if (
        _is_held.get()
        or not isinstance(form, ufl.Form | Expr)
        or isinstance(form, ufl.classes.BaseFormOperator)
    ):
        return False
    functions = form.coefficients() if isinstance(form, ufl.Form) else extract_coefficients(form)
    return any(isinstance(function, CutFunction) and function.recipe for function in functions)


def _plus(derivative: Any, form: ufl.Form | Expr, terms: Callable[[Expr], Iterable[Expr]]) -> Any:
    if isinstance(form, Expr):
        return sum(terms(form), derivative)
    further = [
        integral.reconstruct(term)
        for integral in form.integrals()
        for term in terms(integral.integrand())
        if not isinstance(term, Zero)
    ]
    return derivative + ufl.Form(further) if further else derivative


def _ufl_derivative(
    terms: Terms,
    plain: Any,
    form: Any,
    coefficient: Any,
    argument: Any = None,
    coefficient_derivatives: Any = None,
) -> Any:
    derivative = plain(form, coefficient, argument, coefficient_derivatives)
    if not _has_cut(form) or isinstance(coefficient, ufl.Cofunction):
        return derivative
    variables, directions = (
        list(operands) for operands in _handle_derivative_arguments(form, coefficient, argument)
    )
    return _plus(derivative, form, terms(variables, directions))


def _firedrake_derivative(
    terms: Terms, plain: Any, form: Any, u: Any, du: Any = None, coefficient_derivatives: Any = None
) -> Any:
    """It hides a `Constant` from UFL's."""
    derivative = plain(form, u, du, coefficient_derivatives)
    if not isinstance(u, fd.Constant) or not _has_cut(form):
        return derivative
    if du is None:
        du = fd.Argument(fd.FunctionSpace(form.ufl_domain(), "Real", 0), len(form.arguments()))
    return _plus(derivative, form, terms([u], [du]))


def _redirect(function: Any, replacement: Callable[..., Any]) -> None:
    """Changes the function itself, since a script may have imported it by name already."""

    def redirected(*arguments: Any, _target: Any, **keywords: Any) -> Any:
        return _target(*arguments, **keywords)

    plain = FunctionType(function.__code__, function.__globals__, None, function.__defaults__)
    function.__code__, function.__defaults__ = redirected.__code__, None
    function.__kwdefaults__, function.__wrapped__ = {"_target": partial(replacement, plain)}, plain


def extend_derivative(terms: Terms) -> None:
    _redirect(ufl.derivative, partial(_ufl_derivative, terms))
    _redirect(inspect.unwrap(fd.derivative), partial(_firedrake_derivative, terms))
    # Each variational problem prepares a derivative for the tape, on which a cut has blocks of its own.
    variational_solver.derivative = geometry_held()(variational_solver.derivative)
