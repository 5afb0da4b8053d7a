"""Measures on cut domains: an integrand times one of these is an ordinary UFL form."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import firedrake as fd
import ufl
from ufl.algorithms import estimate_total_polynomial_degree, expand_derivatives

from ..backend import INTERIOR_FACET
from .meshes import check_same_mesh
from .weights import Weight

# UFL's estimate grows without bound for expressions that are not polynomials.
MAX_ESTIMATED_DEGREE = {2: 10, 3: 8}


def polynomial_degree(expression: ufl.core.expr.Expr) -> int:
    return estimate_total_polynomial_degree(expand_derivatives(ufl.as_ufl(expression)))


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
        return MeasureSum(tuple(each(*arguments, **keywords) for each in self.measures))

    def __rmul__(self, integrand: ufl.core.expr.Expr | float) -> ufl.Form:
        return sum(integrand * each for each in self.measures)


@dataclass(frozen=True)
class CutMeasure(Measure):
    """Call it to fix the subdomain or the degree: `side.ds(3)`, `side.dx(degree=4)`."""

    mesh: fd.MeshGeometry
    integral_type: str
    #: The indicator of the entities that are integrated whole, with the ordinary rule.
    whole: Callable[[], Weight] | None = None
    #: The weight, for a given degree, of the entities that are integrated in part.
    partial: Callable[[int], Weight] | None = None
    subdomain_id: Any = "everywhere"
    degree: int | None = None

    def __call__(self, subdomain_id: Any = None, *, degree: int | None = None) -> "CutMeasure":
        return replace(
            self,
            subdomain_id=self.subdomain_id if subdomain_id is None else subdomain_id,
            degree=self.degree if degree is None else degree,
        )

    def __rmul__(self, integrand: ufl.core.expr.Expr | float) -> ufl.Form:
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
            integrand * (weight("+") if is_two_sided else weight) * measure(degree=total)
            for weight, total in weights
        )


@dataclass(frozen=True)
class FacetMeasure(Measure):
    """The interior facets on which `selector`, an expression in a `Weight`, is one and not zero."""

    mesh: fd.MeshGeometry
    selector: ufl.core.expr.Expr
    degree: int | None = None

    def __call__(self, *, degree: int) -> "FacetMeasure":
        return replace(self, degree=degree)

    def __rmul__(self, integrand: ufl.core.expr.Expr | float) -> ufl.Form:
        check_same_mesh("the integrand", ufl.domain.extract_domains(ufl.as_ufl(integrand)), self.mesh)
        return integrand * self.selector * ufl.dS(domain=self.mesh, degree=self.degree)
