"""Three ways to write the force -σH + ∇_Γσ on the interface. Each returns its share of the residual."""

from collections.abc import Callable

import ufl
from ufl import dot, grad
from ufl.core.expr import Expr

from ...cut.geometry.measures import CutMeasure
from ...levelset.curvature import conormal_term, tangential
from ..problem.laws import quantities_in
from .phases import Instant


def _test(now: Instant) -> Expr:
    return now.coupling.cross_average(now.outer.v, now.inner.v)


def _test_gradient(now: Instant) -> Expr:
    return now.coupling.cross_average(grad(now.outer.v), grad(now.inner.v))


def surface_divergence(now: Instant, outer: Expr, inner: Expr) -> Expr:
    """∇_Γ·⟨w⟩, from w in each fluid."""
    n, gradient = now.geometry.cut.normal, now.coupling.cross_average(grad(outer), grad(inner))
    hoop = now.discretisation.hoop_strain(now.coupling.cross_average(outer, inner))
    return ufl.tr(gradient) - dot(n, dot(gradient, n)) + hoop


def coefficient(now: Instant) -> Expr:
    return now.field("surface_tension", now.discretisation.problem.surface_tension)


def mean_coefficient(now: Instant, average: Callable[[Expr], Expr]) -> Expr:
    """|σ| for a penalty, which must be constant in a cut cell or facet to stay positive."""
    if quantities_in(now.discretisation.problem.surface_tension):
        return now.geometry.materials.greatest_tension
    sigma = abs(coefficient(now))
    return average(sigma) if ufl.domain.extract_domains(sigma) else sigma


def fine_interface(now: Instant) -> CutMeasure:
    """With the degree that the curvature's own forms use, so that no further weight is computed."""
    return now.interface(degree=2 * now.geometry.level_set.ufl_element().degree())


def _with_marangoni(now: Instant, curvature_vector: Expr) -> ufl.Form:
    sigma = coefficient(now)
    force = -sigma * curvature_vector
    if ufl.domain.extract_domains(sigma):
        force += now.discretisation.ring * tangential(grad(sigma), now.geometry.cut.normal)
    return -dot(force, _test(now)) * fine_interface(now)


def curvature_vector(now: Instant) -> ufl.Form:
    """(σ H - ∇_Γσ, ⟨v⟩), as in the paper."""
    return _with_marangoni(now, now.geometry.curvature_vector)


def normal_curvature(now: Instant) -> ufl.Form:
    """The same with H turned onto the discrete normal, where the pressure jump can balance it exactly."""
    geometry = now.geometry
    return _with_marangoni(now, dot(geometry.curvature_vector, geometry.smooth_normal) * geometry.cut.normal)


def laplace_beltrami(now: Instant) -> ufl.Form:
    """(σ ∇_Γ x, ∇_Γ⟨v⟩)_Γ - (σ m, ⟨v⟩)_∂Γ, which includes the Marangoni force."""
    space, cut, v, sigma = now.discretisation, now.geometry.cut, _test(now), coefficient(now)
    divergence = surface_divergence(now, now.outer.v, now.inner.v)
    at_walls = conormal_term(
        cut, cut.normal, sigma * space.ring * v, now.geometry.contact.conormal, space.surface_degree
    )
    return sigma * divergence * space.ring * now.interface - at_walls


FORCES = {
    "normal-curvature": normal_curvature,
    "curvature-vector": curvature_vector,
    "laplace-beltrami": laplace_beltrami,
}


def capillary_response(now: Instant) -> ufl.Form:
    """(σ n·∇_Γ⟨d⟩, n·∇_Γ⟨v⟩): how the force changes when the interface lies off its prediction by d.

    This term makes surface tension implicit. It vanishes to the order of the method as the step shrinks.
    """
    n = now.geometry.cellwise_normal
    offset_gradient = now.coupling.cross_average(grad(now.outer.displacement), grad(now.inner.displacement))
    tilts = [tangential(dot(n, each), n) for each in (offset_gradient, _test_gradient(now))]
    return mean_coefficient(now, ufl.cell_avg) * dot(*tilts) * now.discretisation.ring * now.interface


def given_force(now: Instant) -> ufl.Form:
    force = now.field("interface_force", now.discretisation.problem.interface_force, vector=True)
    return -dot(force, _test(now)) * now.discretisation.ring * now.interface
