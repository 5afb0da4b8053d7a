"""The force on a boundary and the flow through it, in the terms that the weak form uses for them."""

import ufl
from ufl import dot
from ufl.core.expr import Expr

from ..problem.physics import Boundary, Opening, Velocity
from . import surface_tension, walls
from .phases import Instant, Phase


def stress(now: Instant, phase: Phase, condition: Boundary) -> Expr:
    """(p n - 2μ ε(u) n + λ (u - g))·v, Nitsche's flux, for a v that is constant in each cell and q = 0.

    This is the force that the discrete momentum balance feels, so it converges as fast as the solution.
    """
    viscous = walls.CONDITIONS[type(condition)](now, phase, condition)
    if isinstance(condition, Opening):
        return viscous  # It holds the ambient pressure already.
    return viscous + phase.p * dot(ufl.FacetNormal(now.discretisation.mesh), phase.v)


def contact_line_pull(now: Instant) -> Expr:
    """-σ m·v, with the interface's conormal m, and the force that holds a pinned line."""
    contact = now.geometry.contact
    pull = -surface_tension.coefficient(now) * dot(contact.conormal(now.geometry.cut.normal), now.outer.v)
    return pull if contact.is_pinned is None else pull + contact.is_pinned * walls.pinning(now)


def outward_speed(now: Instant, phase: Phase, condition: Boundary) -> Expr | int:
    """The u·n that the divergence constraint counts, so that the fluxes add up to zero."""
    n = ufl.FacetNormal(now.discretisation.mesh)
    if isinstance(condition, Velocity):
        return dot(now.field("a boundary velocity", condition.value, vector=True), n)
    return dot(phase.u, n) if isinstance(condition, Opening) else 0
