"""The two equivalent forms b(v, q) of the divergence constraint."""

from collections.abc import Iterable, Iterator

import ufl
from ufl import dot, grad
from ufl.core.expr import Expr

from .phases import Instant, OfPhase, SlabPhase


def _boundary_fluxes(now: Instant, v: OfPhase, q: OfPhase, is_open: bool) -> Iterable[ufl.Form]:
    """(v·n, q) on the open boundaries, or on the others."""
    return (
        dot(v(phase), part.normal) * q(phase) * part.measure
        for phase in now.fluids
        for part in now.boundary_parts(phase)
        if part.is_open == is_open
    )


def divergence_form(now: Instant, v: OfPhase, q: OfPhase) -> Iterator[ufl.Form]:
    """b¹ = (∇·v, q) - ([v·n], {q})_Γ - (v·n, q) on the boundaries where v·n is given."""
    for phase in now.fluids:
        yield now.coordinates.divergence(v(phase)) * q(phase) * phase.dx
    if now.nitsche:
        yield -dot(now.jump(v), now.normal) * now.average(q) * now.interface
    yield from (-flux for flux in _boundary_fluxes(now, v, q, is_open=False))


def gradient_form(now: Instant, v: OfPhase, q: OfPhase) -> Iterator[ufl.Form]:
    """b² = -(v, ∇q) + ([q], ⟨v·n⟩)_Γ + (v·n, q) on the open boundaries."""
    for phase in now.fluids:
        yield -dot(now.coordinates.in_plane(v(phase)), grad(q(phase))) * phase.dx
    if now.nitsche:
        yield now.jump(q) * dot(now.cross_average(v), now.normal) * now.interface
    yield from _boundary_fluxes(now, v, q, is_open=True)


FORMS = {"b1": divergence_form, "b2": gradient_form}


def anchor(phase: SlabPhase, p: Expr, q: Expr) -> ufl.Form:
    """p q / μ at the centres of the fluid's anchors. It sets a constant, and changes nothing else."""
    return p * q / phase.effective_viscosity * phase.anchors * ufl.dx(degree=1)


def anchors(now: Instant) -> Iterator[ufl.Form]:
    for phase in now.fluids if now.geometry.solids else ():
        yield anchor(phase, phase.p, phase.q)


def incompressibility(now: Instant) -> Iterator[ufl.Form]:
    """b(u, q) - b(v, p)."""
    b = FORMS[now.discretisation.method.pressure_form]
    yield from b(now, lambda phase: phase.u, lambda phase: phase.q)
    yield from (-term for term in b(now, lambda phase: phase.v, lambda phase: phase.p))
