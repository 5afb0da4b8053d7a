"""The surfactant Γ, as the trace of a function on the cells that the interface sweeps."""

from collections.abc import Iterator, Sequence

import firedrake as fd
import ufl
from ufl import dot, grad
from ufl.core.expr import Expr

from ...cut.geometry.regions import directional_derivative
from ...levelset.curvature import tangential
from ..discrete.discretisation import Discretisation
from ..discrete.patches import Patch, grouped
from ..problem.transported import Medium, Surfactant
from .phases import Instant, SlabPhase
from .stabilisation import cell_diffusivity, padded_weight
from .surface_tension import fine_interface, surface_divergence
from .transported import GHOST_PENALTY, Supply, Transported


def _mean_velocity(now: Instant) -> Expr:
    return now.cross_average(lambda phase: phase.mean_velocity)


def convection_diffusion(now: Instant, gamma: Transported) -> ufl.Form:
    """(∂ₜΓ + u·∇Γ + Γ ∇_Γ·u, v) + (D ∇_Γ Γ, ∇_Γ v)."""
    n, u = now.geometry.cut.normal, now.cross_average(lambda phase: now.coordinates.in_plane(phase.u))
    dilation = surface_divergence(now, lambda phase: phase.u)
    change = gamma.rate + dot(u, grad(gamma.value)) + gamma.value * dilation
    diffusion = fd.Constant(gamma.medium.diffusivity) * dot(
        tangential(grad(gamma.value), n), grad(gamma.test)
    )
    return (change * gamma.test + diffusion) * fine_interface(now)


def normal_penalty(now: Instant, gamma: Transported) -> ufl.Form:
    """Σⱼ ν h^(2j-2) (∂ₙʲΓ, ∂ₙʲv), which decides the values off the interface."""
    discretisation, n = now.discretisation, now.geometry.cut.normal
    velocity = ufl.as_vector([ufl.cell_avg(component) for component in _mean_velocity(now)])
    mixing = fd.Constant(gamma.medium.diffusivity) + cell_diffusivity(discretisation, velocity, now.step)
    products = sum(
        (discretisation.sizes.spacing / discretisation.degree) ** (2 * order - 2)
        * directional_derivative(gamma.value, n, order)
        * directional_derivative(gamma.test, n, order)
        for order in range(1, discretisation.degree + 1)
    )
    return mixing * products * padded_weight(discretisation) * fine_interface(now).measure


def entering(now: Instant, gamma: Transported, patches: Sequence[Patch]) -> Iterator[ufl.Form]:
    """An upwind term: interface that enters brings the initial value. None enters at a rim."""
    contact, is_pinned = now.geometry.contact, now.geometry.contact.on_mesh.is_pinned
    speed = ufl.max_value(-dot(_mean_velocity(now), now.wall_normal), 0)
    speed *= (1 - contact.at_wall) * (1 if is_pinned is None else 1 - is_pinned)
    excess = gamma.value - now.field("the initial surfactant", gamma.medium.initial)
    for markers, factor in grouped(patches):
        yield speed * excess * gamma.test * now.contact_line(markers).times(factor)


def terms(
    now: Instant, surfactant: Surfactant, gamma: Transported, open_patches: Sequence[Patch]
) -> Iterator[ufl.Form | Supply]:
    yield convection_diffusion(now, gamma)
    yield normal_penalty(now, gamma)
    yield from entering(now, gamma, open_patches)
    if surfactant.scalar is not None:
        dissolved = now.discretisation.problem.solvent.name_of(surfactant.scalar)
        rate = now.field("the rate of exchange", surfactant.rate)
        # The factorisations need a symmetric pattern, also if the rate depends on only one of the two.
        rate = rate + fd.Constant(0.0) * (gamma.value + now.geometry.transported[dissolved])
        yield Supply(rate, now.interface, {gamma.name: 1, dissolved: -1})


def ghost_scale(discretisation: Discretisation, phase: SlabPhase, medium: Medium) -> Expr:
    """The factor of the ghost penalty, for the velocity of `phase`."""
    mixing = fd.Constant(medium.diffusivity) + cell_diffusivity(
        discretisation, phase.mean_velocity, phase.step
    )
    return GHOST_PENALTY * mixing / discretisation.sizes.spacing * padded_weight(discretisation)
