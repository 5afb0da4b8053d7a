"""Nitsche's method for the continuity of velocity and stress across the interface."""

import firedrake as fd
import ufl
from ufl import dot
from ufl.core.expr import Expr

from ...cut.geometry.cuts import Cut
from ..discrete.discretisation import Discretisation
from .phases import Coupling, Instant, Phase


def _coupling(outer: Phase, inner: Phase, shares: tuple[Expr, Expr], penalty_factor: Expr) -> Coupling:
    weights = (shares[0] / (shares[0] + shares[1]), shares[1] / (shares[0] + shares[1]))
    return Coupling(weights, (weights[0] * outer.viscosity + weights[1] * inner.viscosity) * penalty_factor)


def _uniform_penalty(space: Discretisation) -> Expr:
    return fd.Constant(space.method.interface_penalty * space.degree**2) / space.sizes.height


def viscosity_weights(space: Discretisation, cut: Cut, outer: Phase, inner: Phase) -> Coupling:
    """k₁ = μ₂ / (μ₁ + μ₂), λ = D {μ}/h."""
    return _coupling(outer, inner, (inner.viscosity, outer.viscosity), _uniform_penalty(space))


def density_weights(space: Discretisation, cut: Cut, outer: Phase, inner: Phase) -> Coupling:
    """k₁ = ν₂ / (ν₁ + ν₂) with ν = μ/ρ, λ = D {μ}/h."""
    shares = (inner.viscosity / inner.density, outer.viscosity / outer.density)
    return _coupling(outer, inner, shares, _uniform_penalty(space))


def cut_weights(space: Discretisation, cut: Cut, outer: Phase, inner: Phase) -> Coupling:
    """k₁ = μ₂ α₁ / (μ₁ α₂ + μ₂ α₁) with the cell's volume fractions α, λ = {μ} (D/h + C |K ∩ Γ| / |K|)."""
    # Both fractions are zero in uncut cells, where the plain path evaluates them too.
    shares = (
        inner.viscosity * (outer.side.cut_fraction + 1e-30),
        outer.viscosity * (inner.side.cut_fraction + 1e-30),
    )
    cut_penalty = fd.Constant(space.method.interface_cut_penalty * space.degree**2) * cut.interface_density
    return _coupling(outer, inner, shares, _uniform_penalty(space) + cut_penalty)


WEIGHTS = {"viscosity": viscosity_weights, "density": density_weights, "cut": cut_weights}


def _inertial_penalty(now: Instant) -> Expr:
    """Keeps nearly inviscid fluids in contact, but free to slide, as their thin boundary layers are."""
    raised = [
        phase.averaged(phase.effective_viscosity, ufl.cell_avg) + 2 * ufl.cell_avg(phase.capillary_viscosity)
        for phase in now.phases
    ]
    plain = [phase.viscosity for phase in now.phases]
    effective, actual = (2 / (1 / first + 1 / second) for first, second in (raised, plain))
    return (effective - actual) * _uniform_penalty(now.discretisation) / 3


def interface_conditions(now: Instant) -> ufl.Form:
    """-({2μ ε(u) n}, [v]) ∓ ([u], {2μ ε(v) n}) + (λ [u], [v]) on Γ."""
    outer, inner, n, coupling = now.outer, now.inner, now.geometry.cut.normal, now.coupling
    jump_u, jump_v = outer.u - inner.u, outer.v - inner.v
    traction_u = coupling.average(outer.traction(n), inner.traction(n))
    traction_v = coupling.average(outer.test_traction(n), inner.test_traction(n))
    terms = dot(coupling.penalty * jump_u - traction_u, jump_v) - now.symmetry_sign * dot(jump_u, traction_v)
    if now.discretisation.has_inertial_penalties:
        across = now.geometry.cellwise_normal
        terms += _inertial_penalty(now) * dot(jump_u, across) * dot(jump_v, across)
    return terms * now.discretisation.ring * now.interface
