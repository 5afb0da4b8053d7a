"""Terms in the volume of one fluid. `ring` is 2πr in an axisymmetric problem and otherwise 1."""

import ufl
from ufl import dot, grad, inner
from ufl.core.expr import Expr

from ..problem.physics import Fluid
from .phases import Instant, Phase


def body_force(now: Instant, phase: Phase, fluid: Fluid) -> Expr:
    weight = phase.density * now.gravity
    return weight if fluid.force is None else weight + now.field("force", fluid.force, True, phase.index)


def momentum_balance(now: Instant, phase: Phase, fluid: Fluid) -> Expr:
    """ρ (∂ₜu + u·∇u) - f."""
    balance = -body_force(now, phase, fluid)
    if now.discretisation.problem.inertia:
        carrier = phase.u if phase.lag is None else phase.u + phase.lag * (phase.mean_velocity - phase.u)
        balance += phase.density * (phase.acceleration + dot(grad(phase.u), carrier))
    return balance


def momentum(now: Instant, phase: Phase, fluid: Fluid) -> ufl.Form:
    """(ρ (∂ₜu + u·∇u) - f, v) + (2μ ε(u), ε(v))."""
    space, u, v = now.discretisation, phase.u, phase.v
    strains = inner(space.strain(u), space.strain(v)) + space.hoop_strain(u) * space.hoop_strain(v)
    return (
        (dot(momentum_balance(now, phase, fluid), v) + 2 * phase.true_viscosity * strains)
        * space.ring
        * phase.dx
    )


def streamline_diffusion(now: Instant, phase: Phase, fluid: Fluid) -> ufl.Form:
    """(strong residual, τ ū·∇v), on the uncut cells whose Péclet number exceeds one."""
    space, u = now.discretisation, phase.u
    residual = momentum_balance(now, phase, fluid) + grad(phase.p) - phase.viscosity * ufl.div(grad(u))
    if space.problem.axisymmetric:
        radius = space.x[0]
        residual -= phase.viscosity * (u.dx(0) / radius - ufl.as_vector([u[0] / radius**2, 0]))
    test = dot(grad(phase.v), phase.mean_velocity)
    return dot(residual, test) * space.ring * phase.streamline_time * ufl.dx(degree=4 * space.degree - 2)
