"""Measures on cut domains: an integrand times one of these is an ordinary UFL form."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import firedrake as fd
import ufl
from ufl.algorithms import estimate_total_polynomial_degree, expand_derivatives

from .meshes import check_same_mesh
from .weights import Weight

# UFL's estimate grows without bound for expressions that are not polynomials.
MAX_ESTIMATED_DEGREE = {2: 10, 3: 8}


def polynomial_degree(expression: ufl.core.expr.Expr) -> int:
    return estimate_total_polynomial_degree(expand_derivatives(ufl.as_ufl(expression)))


@dataclass(frozen=True)
class CutMeasure:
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
        forms = []
        if self.whole:
            forms.append(integrand * self.whole() * measure(degree=degree))
        if self.partial:
            forms.append(integrand * self.partial(degree) * measure(degree=2 * degree))
        return sum(forms[1:], forms[0])


@dataclass(frozen=True)
class FacetMeasure:
    """The interior facets on which `selector`, an expression in a `Weight`, is one and not zero."""

    mesh: fd.MeshGeometry
    selector: ufl.core.expr.Expr
    degree: int | None = None

    def __call__(self, *, degree: int) -> "FacetMeasure":
        return replace(self, degree=degree)

    def __rmul__(self, integrand: ufl.core.expr.Expr | float) -> ufl.Form:
        check_same_mesh("the integrand", ufl.domain.extract_domains(ufl.as_ufl(integrand)), self.mesh)
        return integrand * self.selector * ufl.dS(domain=self.mesh, degree=self.degree)
