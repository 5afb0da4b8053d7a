"""Gravity's restoring force on an interface that is displaced."""

from collections.abc import Iterator

import ufl
from ufl import dot
from ufl.core.expr import Expr

from .phases import Instant


def _resolved_share(now: Instant, stiffness: Expr) -> Expr:
    """2 - (ωΔt)², kept between 0 and 1, for the frequency ω of gravity waves on the scale of a cell."""
    discretisation = now.discretisation
    density = discretisation.density_sum()
    inertia = density * discretisation.sizes.spacing / discretisation.degree
    return ufl.max_value(ufl.min_value(2 - now.step**2 * stiffness / inertia, 1), 0)


def buoyant_response(now: Instant) -> Iterator[ufl.Form]:
    """((ρ₂ - ρ₁) g·n ⟨d⟩·n, ⟨v⟩·n): how the weight changes when the interface lies off its prediction by d.

    This term makes gravity implicit. It vanishes to the order of the method as the step shrinks. It is left
    out where the heavier fluid is on top, since there it would take away from the matrix's stability.

    The lag in d damps waves, as a long step needs. With the opposite sign it would return just the energy
    that the velocity's jump takes from them in equal steps. Automatic steps are longest where that jump is
    least and the lag greatest, so where the step resolves all waves, only half of it is returned.
    """
    problem = now.discretisation.problem
    if problem.gravity is None:
        return
    n, gravity = now.coordinates.embedded(now.geometry.cellwise_normal), now.gravity
    if ufl.domain.extract_domains(gravity):
        gravity = ufl.as_vector([ufl.cell_avg(component) for component in gravity])
    heavier = now.discretisation.density_sum(outer=-1)
    stiffness = ufl.max_value(heavier * dot(gravity, n), 0)
    offset = now.cross_average(lambda phase: phase.displacement)
    if problem.inertia:
        offset = offset - 1.5 * _resolved_share(now, stiffness) * now.cross_average(lambda phase: phase.lag)
    test = now.cross_average(lambda phase: phase.v)
    yield stiffness * dot(offset, n) * dot(test, n) * now.interface.apart("gravity")
