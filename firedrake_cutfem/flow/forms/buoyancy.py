"""Gravity's restoring force on an interface that is displaced."""

from collections.abc import Iterator

import firedrake as fd
import ufl
from ufl import dot

from ..subdomains import INNER, OUTER
from .phases import Instant


def buoyant_response(now: Instant) -> Iterator[ufl.Form]:
    """((ρ₂ - ρ₁) g·n ⟨d⟩·n, ⟨v⟩·n): how the weight changes when the interface lies off its prediction by d.

    This term makes gravity implicit. It vanishes to the order of the method as the step shrinks. It is left
    out where the heavier fluid is on top, since there it would take away from the matrix's stability.
    """
    problem = now.discretisation.problem
    if problem.gravity is None:
        return
    n, gravity = now.coordinates.embedded(now.geometry.cellwise_normal), now.gravity
    if ufl.domain.extract_domains(gravity):
        gravity = ufl.as_vector([ufl.cell_avg(component) for component in gravity])
    heavier = fd.Constant(problem.density(INNER) - problem.density(OUTER))
    stiffness = ufl.max_value(heavier * dot(gravity, n), 0)
    offset, test = (
        now.cross_average(lambda phase: phase.displacement),
        now.cross_average(lambda phase: phase.v),
    )
    yield stiffness * dot(offset, n) * dot(test, n) * now.interface.apart("gravity")
