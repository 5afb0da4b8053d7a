"""Measures on cut domains: an integrand times one of these is an ordinary UFL form."""

import sys
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import reduce
from operator import add
from typing import Any

import firedrake as fd
import ufl
from ufl.algorithms import estimate_total_polynomial_degree, expand_derivatives
from ufl.algorithms.analysis import extract_type
from ufl.core.expr import Expr

from ...backend import INTERIOR_FACET
from ...support.validation import plain
from ..mesh.meshes import check_same_mesh
from .weights import QuadratureWeight

# UFL's estimate grows without bound for expressions that are not polynomials.
MAX_ESTIMATED_DEGREE = {2: 10, 3: 8}


def _time_derivatives(expression: Expr) -> set[Expr]:
    """Irksome's `Dt` nodes, which UFL's own algorithms do not know."""
    module = sys.modules.get("irksome.ufl.deriv")
    return extract_type(expression, module.TimeDerivative) if module else set()


def polynomial_degree(expression: Expr) -> int:
    expression = ufl.as_ufl(expression)
    while derivatives := _time_derivatives(expression):
        expression = ufl.replace(
            expression, {derivative: derivative.ufl_operands[0] for derivative in derivatives}
        )
    return estimate_total_polynomial_degree(expand_derivatives(expression))


def _summands(expression: Expr) -> list[Expr]:
    if not isinstance(expression, ufl.classes.Sum):
        return [expression]
    return [term for operand in expression.ufl_operands for term in _summands(operand)]


def _weighted(integrand: Expr, weight: Expr) -> Expr:
    """Their product. Irksome looks for its time derivatives in a top-level sum, so that stays one."""
    terms = _summands(integrand) if _time_derivatives(integrand) else [integrand]
    return reduce(add, (term * weight for term in terms))


class Measure:
    """Adds to other measures, UFL's included."""

    def __add__(self, other: Any) -> "MeasureSum":
        is_measure = isinstance(other, Measure | ufl.Measure | ufl.measure.MeasureSum)
        return MeasureSum((self, other)) if is_measure else NotImplemented

    def __radd__(self, other: Any) -> "Measure":
        # `sum` starts with zero.
        return self if isinstance(other, int) and other == 0 else self + other


@dataclass(frozen=True)
class MeasureSum(Measure):
    measures: tuple[Any, ...]

    def __call__(self, *arguments: Any, **keywords: Any) -> "MeasureSum":
        return MeasureSum(tuple(measure(*arguments, **keywords) for measure in self.measures))

    def __rmul__(self, integrand: Expr | float) -> ufl.Form:
        return sum(integrand * measure for measure in self.measures)


@dataclass(frozen=True)
class CutMeasure(Measure):
    """Call it to fix the subdomain or the degree: `side.ds(3)`, `side.dx(degree=4)`."""

    mesh: fd.MeshGeometry
    integral_type: str
    #: The indicator of the entities that are integrated whole, with the ordinary rule.
    whole: Callable[[], QuadratureWeight] | None = None
    #: The weight, for a given degree, of the entities that are integrated in part.
    partial: Callable[[int], QuadratureWeight] | None = None
    subdomain_id: Any = "everywhere"
    degree: int | None = None

    def __call__(self, subdomain_id: Any = None, *, degree: int | None = None) -> "CutMeasure":
        return replace(
            self,
            subdomain_id=self.subdomain_id if subdomain_id is None else plain(subdomain_id),
            degree=self.degree if degree is None else plain(degree),
        )

    def __rmul__(self, integrand: Expr | float) -> ufl.Form:
        integrand = ufl.as_ufl(integrand)
        check_same_mesh("the integrand", ufl.domain.extract_domains(integrand), self.mesh)
        degree = self.degree
        if degree is None:
            degree = min(polynomial_degree(integrand), MAX_ESTIMATED_DEGREE[self.mesh.topological_dimension])
        measure = ufl.Measure(self.integral_type, domain=self.mesh, subdomain_id=self.subdomain_id)
        weights = [(self.whole(), degree)] if self.whole else []
        weights += [(self.partial(degree), 2 * degree)] if self.partial else []
        is_two_sided = self.integral_type == INTERIOR_FACET
        return sum(
            _weighted(integrand, weight("+") if is_two_sided else weight) * measure(degree=total)
            for weight, total in weights
        )


@dataclass(frozen=True)
class FacetMeasure(Measure):
    """The interior facets on which `selector`, an expression in a `QuadratureWeight`, is one and not zero."""

    mesh: fd.MeshGeometry
    selector: Expr
    degree: int | None = None

    def __call__(self, *, degree: int) -> "FacetMeasure":
        return replace(self, degree=plain(degree))

    def __rmul__(self, integrand: Expr | float) -> ufl.Form:
        check_same_mesh("the integrand", ufl.domain.extract_domains(ufl.as_ufl(integrand)), self.mesh)
        return _weighted(ufl.as_ufl(integrand), self.selector) * ufl.dS(domain=self.mesh, degree=self.degree)
