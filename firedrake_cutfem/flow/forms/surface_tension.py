"""The force -σH + ∇_Γσ on the interface, in three ways, and other forces there."""

from collections.abc import Callable, Iterator

import ufl
from ufl import dot, grad
from ufl.core.expr import Expr

from ...levelset.curvature import conormal_term, tangential
from ..discrete.measures import WeightedMeasure
from ..problem.laws import quantities_in
from .phases import Instant, OfPhase


def _test(now: Instant) -> Expr:
    """⟨v⟩ without the swirl, since surface tension does not vary around the axis."""
    return now.cross_average(lambda phase: now.coordinates.in_plane(phase.v))


def surface_divergence(now: Instant, w: OfPhase) -> Expr:
    """∇_Γ·⟨w⟩."""
    gradient = now.cross_average(lambda phase: now.coordinates.gradient(w(phase)))
    return ufl.tr(gradient) - dot(now.normal, now.coordinates.applied(gradient, now.normal))


def coefficient(now: Instant) -> Expr:
    return now.field("surface_tension", now.discretisation.problem.surface_tension)


def mean_coefficient(now: Instant, average: Callable[[Expr], Expr]) -> Expr:
    """|σ| for a penalty, which must be constant in a cut cell or facet to stay positive."""
    if quantities_in(now.discretisation.problem.surface_tension):
        return abs(now.geometry.materials.greatest_tension)
    sigma = abs(coefficient(now))
    return average(sigma) if ufl.domain.extract_domains(sigma) else sigma


def fine_interface(now: Instant) -> WeightedMeasure:
    """The interface with the degree of the curvature's own forms, so that no further weight is computed."""
    return now.interface(degree=2 * now.geometry.level_set.ufl_element().degree())


def _with_marangoni(now: Instant, curvature_vector: Expr) -> ufl.Form:
    sigma = coefficient(now)
    force = -sigma * curvature_vector
    if ufl.domain.extract_domains(sigma):
        force += tangential(grad(sigma), now.geometry.cut.normal)
    return -dot(force, _test(now)) * fine_interface(now).apart("surface tension")


def curvature_vector(now: Instant) -> ufl.Form:
    """(σ H - ∇_Γσ, ⟨v⟩), as in the paper."""
    return _with_marangoni(now, now.geometry.curvature_vector)


def normal_curvature(now: Instant) -> ufl.Form:
    """The same with H turned onto the discrete normal, where the pressure jump can balance it exactly."""
    geometry = now.geometry
    return _with_marangoni(now, dot(geometry.curvature_vector, geometry.smooth_normal) * geometry.cut.normal)


def laplace_beltrami(now: Instant) -> ufl.Form:
    """(σ ∇_Γ x, ∇_Γ⟨v⟩)_Γ - (σ m, ⟨v⟩)_∂Γ, which includes the Marangoni force."""
    discretisation, cut, sigma = now.discretisation, now.geometry.cut, coefficient(now)
    pulled = sigma * now.coordinates.weight * _test(now)
    at_walls = conormal_term(
        cut, cut.normal, pulled, now.geometry.contact.conormal, discretisation.surface_degree
    )
    stretching = sigma * surface_divergence(now, lambda phase: phase.v)
    return stretching * now.interface.apart("surface tension") - at_walls


FORCES = {
    "normal-curvature": normal_curvature,
    "curvature-vector": curvature_vector,
    "laplace-beltrami": laplace_beltrami,
}


def surface_force(now: Instant) -> Iterator[ufl.Form]:
    """Surface tension, in the way that the method chooses."""
    if now.discretisation.problem.has_surface_tension:
        yield FORCES[now.discretisation.method.surface_force](now)


def capillary_response(now: Instant) -> Iterator[ufl.Form]:
    """(σ n·∇_Γ⟨d⟩, n·∇_Γ⟨v⟩): how the force changes when the interface lies off its prediction by d.

    This term makes surface tension implicit. It vanishes to the order of the method as the step shrinks.
    """
    if not now.discretisation.problem.has_surface_tension:
        return
    n = now.geometry.cellwise_normal

    def tilt(w: OfPhase) -> Expr:
        gradient = now.cross_average(lambda phase: grad(w(phase)))
        return tangential(dot(now.coordinates.embedded(n), gradient), n)

    tilts = dot(tilt(lambda phase: phase.displacement), tilt(lambda phase: phase.v))
    yield mean_coefficient(now, ufl.cell_avg) * tilts * now.interface.apart("surface tension")


def given_force(now: Instant) -> Iterator[ufl.Form]:
    """-(f, ⟨v⟩)_Γ, for the problem's own force on the interface."""
    if (given := now.discretisation.problem.interface_force) is not None:
        force = now.field("interface_force", given, vector=True)
        yield -dot(force, now.cross_average(lambda phase: phase.v)) * now.interface.apart("given force")
