"""Nitsche's method for the continuity of velocity and stress across the interface."""

from collections.abc import Iterator

import firedrake as fd
import ufl
from ufl import dot
from ufl.core.expr import Expr

from ...cut.geometry.cuts import Cut
from ...levelset.curvature import tangential
from ..discrete.discretisation import Discretisation
from ..subdomains import PerFluid
from . import stress
from .phases import Instant, NitscheWeights, OfPhase, Phase, cut_penalty


def _weights(phases: PerFluid[Phase], own: OfPhase, other: OfPhase, per_length: Expr) -> NitscheWeights:
    """Each fluid's weight is in proportion to `own` of itself times `other` of the other fluid."""
    shares = {side: own(phase) * other(phases[side.opposite]) for side, phase in phases.items()}
    weights = {side: share / sum(shares.values()) for side, share in shares.items()}
    viscosity = sum(
        weights[side] * phase.penalty_factor * phase.cell_viscosity for side, phase in phases.items()
    )
    return NitscheWeights(weights, viscosity * per_length)


def viscosity_weights(discretisation: Discretisation, cut: Cut, phases: PerFluid[Phase]) -> NitscheWeights:
    """k₁ = μ₂ / (μ₁ + μ₂), λ = D {μ}/h."""
    return _weights(phases, lambda _: 1, lambda other: other.cell_viscosity, cut_penalty(discretisation))


def density_weights(discretisation: Discretisation, cut: Cut, phases: PerFluid[Phase]) -> NitscheWeights:
    """k₁ = ν₂ / (ν₁ + ν₂) with ν = μ/ρ, λ = D {μ}/h."""
    return _weights(
        phases,
        lambda _: 1,
        lambda other: other.cell_viscosity / other.density,
        cut_penalty(discretisation),
    )


def cut_weights(discretisation: Discretisation, cut: Cut, phases: PerFluid[Phase]) -> NitscheWeights:
    """k₁ = μ₂ α₁ / (μ₁ α₂ + μ₂ α₁) with the cell's volume fractions α, λ = {μ} (D/h + C |K ∩ Γ| / |K|)."""
    by_area = (
        fd.Constant(discretisation.method.interface_cut_penalty * discretisation.degree**2)
        * cut.interface_density
    )
    return _weights(
        phases,
        # Both fractions are zero in uncut cells, where the plain path evaluates them too.
        lambda own: own.side.cut_fraction + 1e-30,
        lambda other: other.cell_viscosity,
        cut_penalty(discretisation) + by_area,
    )


WEIGHTS = {"viscosity": viscosity_weights, "density": density_weights, "cut": cut_weights}


def one_sided_weights(discretisation: Discretisation, phases: PerFluid[Phase]) -> NitscheWeights:
    """k = 1 in the lighter fluid, λ = 2D μ/h with its viscosity. So ⟨u⟩ is the denser fluid's velocity.

    Under phase change the lighter fluid's can be a thousand times the interface's, and so can its error.
    """
    denser = discretisation.problem.denser
    is_lighter = {side: fd.Constant(float(side is not denser)) for side in phases}
    return _weights(
        phases, lambda own: is_lighter[own.subdomain], lambda _: 1, 2 * cut_penalty(discretisation)
    )


def weights_for(discretisation: Discretisation, cut: Cut, phases: PerFluid[Phase]) -> NitscheWeights | None:
    """A free surface has none."""
    if discretisation.problem.void:
        return None
    if discretisation.problem.denser:
        return one_sided_weights(discretisation, phases)
    return WEIGHTS[discretisation.method.weights](discretisation, cut, phases)


def _inertial_penalty(now: Instant) -> Expr:
    """Keeps nearly inviscid fluids in contact, but free to slide, as their thin boundary layers are."""
    raised = [
        phase.averaged(phase.effective_viscosity, ufl.cell_avg) + 2 * ufl.cell_avg(phase.capillary_viscosity)
        for phase in now.fluids
    ]
    plain = [phase.cell_viscosity for phase in now.fluids]
    effective, actual = (2 / sum(1 / value for value in values) for values in (raised, plain))
    return (effective - actual) * cut_penalty(now.discretisation) / 3


def held(now: Instant, w: Expr) -> Expr:
    """The part of a jump that is imposed: all, but for the tangential part in a wedge under phase change.

    Both fluids must move along the wall there, which a jump along the interface's normal would not allow.
    """
    if (at_wedges := now.geometry.contact.at_wedges) is None:
        return w
    return w - at_wedges * tangential(w, now.coordinates.embedded(now.geometry.cellwise_normal))


def against(now: Instant, jump: Expr) -> Expr:
    """∓(w, {2μ ε(v) n}) + (λ w, [v]), for a jump w in the velocity that should not be there."""
    assert now.nitsche
    coordinates, jump, jump_v = now.coordinates, held(now, jump), now.jump(lambda phase: phase.v)
    traction = now.average(
        lambda phase: stress.traction(coordinates, phase.cell_viscosity, phase.v, now.normal)
    )
    terms = dot(now.nitsche.penalty * jump, jump_v) - now.symmetry_sign * dot(jump, traction)
    if now.discretisation.has_inertial_penalties:
        across = coordinates.embedded(now.geometry.cellwise_normal)
        terms += _inertial_penalty(now) * dot(jump, across) * dot(jump_v, across)
    return terms


def mean_traction(now: Instant) -> Expr:
    """{2μ ε(u) n}."""
    return now.average(lambda phase: stress.traction(now.coordinates, phase.viscosity, phase.u, now.normal))


def interface_conditions(now: Instant) -> Iterator[ufl.Form]:
    """-({2μ ε(u) n}, [v]) ∓ ([u], {2μ ε(v) n}) + (λ [u], [v]) on Γ, between two fluids."""
    if not now.nitsche:
        return
    jump_u, jump_v = now.jump(lambda phase: phase.u), now.jump(lambda phase: phase.v)
    yield (against(now, jump_u) - dot(mean_traction(now), held(now, jump_v))) * now.interface
