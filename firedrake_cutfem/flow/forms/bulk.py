"""The terms in the volume of each fluid."""

from collections.abc import Iterator

import ufl
from ufl import dot, grad, inner
from ufl.core.expr import Expr

from . import stabilisation, stress
from .phases import Instant, Phase


def force_density(now: Instant, phase: Phase) -> Expr:
    """f, which is the weight ρ g and the fluid's own force."""
    weight, force = phase.density * now.gravity, now.discretisation.problem.fluids[phase.subdomain].force
    return weight if force is None else weight + now.field("force", force, True, phase.subdomain)


def _inertia(now: Instant, phase: Phase) -> Expr:
    """ρ (∂ₜu + u·∇u)."""
    advecting = phase.u + phase.oseen_blending * (phase.mean_velocity - phase.u)
    convection = now.coordinates.applied(now.coordinates.gradient(phase.u), advecting)
    return phase.density * (phase.acceleration + convection)


def inertia(now: Instant) -> Iterator[ufl.Form]:
    """(ρ (∂ₜu + u·∇u), v)."""
    for phase in now.fluids if now.discretisation.problem.inertia else ():
        yield dot(_inertia(now, phase), phase.v) * phase.dx


def divergence_inertia(now: Instant) -> Iterator[ufl.Form]:
    """(2W ρH² ∇·∂ₜu, ∇·v), with the wave share W; in 3D a quarter of that.

    The pressure's error shakes the velocity on the scale of a cell, and a wave's convection turns that into
    steady eddies, which drain it. This term makes such noise heavy, and dissipates nothing.
    """
    discretisation, divergence = now.discretisation, now.coordinates.divergence
    for phase in now.fluids if discretisation.has_gravity_waves else ():
        inertia = stabilisation.divergence_mass(discretisation, phase)
        yield inertia * divergence(phase.acceleration) * divergence(phase.v) * phase.dx


def viscous_stress(now: Instant) -> Iterator[ufl.Form]:
    """(2μ ε(u), ε(v))."""
    for phase in now.fluids:
        tau = stress.viscous_stress(now.coordinates, phase.viscosity, phase.u)
        yield inner(tau, stress.strain_rate(now.coordinates, phase.v)) * phase.dx


def body_force(now: Instant) -> Iterator[ufl.Form]:
    """-(f, v)."""
    for phase in now.fluids:
        yield -dot(force_density(now, phase), phase.v) * phase.dx


def damping_velocity(now: Instant) -> Expr:
    given = now.discretisation.problem.damping_velocity
    if given is None:
        return ufl.zero(now.coordinates.components)
    return now.field("damping_velocity", given, vector=True)


def damping_force(now: Instant, phase: Phase) -> Expr:
    """-ρ γ (u - u_d), with the problem's damping rate γ and the velocity u_d that it relaxes to."""
    rate = now.field("damping", now.discretisation.problem.damping)
    return -phase.density * rate * (phase.u - damping_velocity(now))


def damping(now: Instant) -> Iterator[ufl.Form]:
    """(ρ γ (u - u_d), v)."""
    for phase in now.fluids if now.discretisation.problem.has_damping else ():
        yield -dot(damping_force(now, phase), phase.v) * phase.dx.apart("damping")


def streamline_diffusion(now: Instant) -> Iterator[ufl.Form]:
    """(strong residual, τ ū·∇v), on the uncut cells whose Péclet number exceeds one."""
    discretisation, coordinates = now.discretisation, now.coordinates
    for phase in (
        now.fluids
        if discretisation.problem.inertia and discretisation.method.convection_stabilisation
        else ()
    ):
        measure = discretisation.weighted(ufl.dx(degree=4 * discretisation.degree - 2)).times(
            phase.streamline_time
        )
        test = dot(grad(phase.v), coordinates.in_plane(phase.mean_velocity))
        viscous = stress.stress_divergence(coordinates, phase.cell_viscosity, phase.u)
        yield dot(_inertia(now, phase) + coordinates.embedded(grad(phase.p)) - viscous, test) * measure
        yield -dot(force_density(now, phase), test) * measure
        if discretisation.problem.has_damping:
            yield -dot(damping_force(now, phase), test) * measure.apart("damping")
