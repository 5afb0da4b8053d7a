"""The surfactant Γ, as the trace of a function on the cells that the interface sweeps."""

from collections.abc import Iterator, Sequence

import firedrake as fd
import ufl
from ufl import dot, grad
from ufl.core.expr import Expr

from ...cut.geometry.regions import Region, directional_derivative
from ...levelset.curvature import tangential
from ..discrete.discretisation import Discretisation
from ..discrete.patches import Patch, grouped
from ..problem.transported import Surfactant, part_name
from .phases import Instant, SlabPhase
from .stabilisation import padded_ring
from .surface_tension import fine_interface, surface_divergence
from .transported import GHOST_PENALTY, Part, Supply, mixing


def _mean_velocity(now: Instant) -> Expr:
    return now.coupling.cross_average(*(phase.mean_velocity for phase in now.phases))


def convection_diffusion(now: Instant, surfactant: Surfactant, part: Part) -> ufl.Form:
    """(∂ₜΓ + u·∇Γ + Γ ∇_Γ·u, v) + (D ∇_Γ Γ, ∇_Γ v)."""
    space, n, outer, inner = now.discretisation, now.geometry.cut.normal, now.outer.u, now.inner.u
    u, gamma = now.coupling.cross_average(outer, inner), part.value
    dilation = surface_divergence(now, outer, inner)
    change = part.rate + dot(u, grad(gamma)) + gamma * dilation
    diffusion = fd.Constant(surfactant.diffusivity) * dot(tangential(grad(gamma), n), grad(part.test))
    return (change * part.test + diffusion) * space.ring * fine_interface(now)


def normal_penalty(now: Instant, surfactant: Surfactant, part: Part) -> ufl.Form:
    """Σⱼ ν h^(2j-2) (∂ₙʲΓ, ∂ₙʲv), which decides the values off the interface."""
    space, n = now.discretisation, now.geometry.cut.normal
    velocity = ufl.as_vector([ufl.cell_avg(each) for each in _mean_velocity(now)])
    scale = mixing(space, fd.Constant(surfactant.diffusivity), velocity, now.outer.step)
    products = sum(
        (space.sizes.spacing / space.degree) ** (2 * order - 2)
        * directional_derivative(part.value, n, order)
        * directional_derivative(part.test, n, order)
        for order in range(1, space.degree + 1)
    )
    return scale * products * padded_ring(space) * fine_interface(now)


def entering(
    now: Instant, surfactant: Surfactant, part: Part, patches: Sequence[Patch]
) -> Iterator[ufl.Form]:
    """An upwind term: interface that enters brings the initial value. None enters at a rim."""
    space, contact = now.discretisation, now.geometry.contact
    speed = ufl.max_value(-dot(_mean_velocity(now), ufl.FacetNormal(space.mesh)), 0)
    speed *= (1 - contact.at_wall) * (1 if contact.is_pinned is None else 1 - contact.is_pinned)
    excess = part.value - now.field("the initial surfactant", surfactant.initial)
    for markers, factor in grouped(patches):
        line = now.geometry.cut.contact_line(markers, degree=space.surface_degree)
        yield speed * excess * part.test * space.ring * factor * line


def terms(
    now: Instant, surfactant: Surfactant, part: Part, open_patches: Sequence[Patch]
) -> Iterator[ufl.Form | Supply]:
    yield convection_diffusion(now, surfactant, part)
    yield normal_penalty(now, surfactant, part)
    yield from entering(now, surfactant, part, open_patches)
    if surfactant.scalar is not None:
        dissolved = part_name(surfactant.scalar, 0)
        rate = now.field("the rate of exchange", surfactant.rate)
        # The factorisations need a symmetric pattern, also if the rate depends on only one of the two.
        rate += fd.Constant(0.0) * sum(now.geometry.carried[name] for name in (part.name, dissolved))
        yield Supply(rate, now.interface, {part.name: 1, dissolved: -1})


def ghost_penalty(
    space: Discretisation, phase: SlabPhase, swept: Region, diffusivity: float, gamma: Expr, v: Expr
) -> ufl.Form:
    scale = mixing(space, fd.Constant(diffusivity), phase.mean_velocity, phase.step)
    return swept.ghost_penalty(gamma, v, GHOST_PENALTY * scale / space.sizes.spacing * padded_ring(space))
