"""A scalar in both fluids. C is the capacity, k = C D the conductivity, and K the partition."""

from collections.abc import Iterator, Sequence

import firedrake as fd
import ufl
from ufl import dot, grad
from ufl.core.expr import Expr

from ..discrete.discretisation import Discretisation
from ..discrete.patches import Patch
from ..problem.transported import Medium, Scalar
from .phases import Instant, Phase, SlabPhase
from .stabilisation import padded_ring
from .transported import GHOST_PENALTY, Part, Supply, mixing

NITSCHE_PENALTY = 20.0


def _conductivity(medium: Medium) -> fd.Constant:
    return fd.Constant(medium.capacity * medium.diffusivity)


def _penalty(space: Discretisation) -> Expr:
    return NITSCHE_PENALTY * space.degree**2 / space.sizes.height


def _source(now: Instant, phase: Phase, medium: Medium) -> Expr | int:
    return 0 if medium.source is None else now.field("a scalar's source", medium.source, fluid=phase.index)


def _change(phase: Phase, medium: Medium, part: Part) -> Expr:
    """C (∂ₜc + u·∇c)."""
    return fd.Constant(medium.capacity) * (part.rate + dot(phase.u, grad(part.value)))


def convection_diffusion(now: Instant, phase: Phase, medium: Medium, part: Part) -> ufl.Form:
    """(C (∂ₜc + u·∇c), v) + (k ∇c, ∇v)."""
    diffusion = _conductivity(medium) * dot(grad(part.value), grad(part.test))
    return (_change(phase, medium, part) * part.test + diffusion) * now.discretisation.ring * phase.dx


def streamline_diffusion(now: Instant, phase: Phase, medium: Medium, part: Part) -> ufl.Form:
    """(strong residual, τ ū·∇v), on the uncut cells whose Péclet number exceeds one."""
    space, c = now.discretisation, part.value
    laplacian = ufl.div(grad(c)) + (c.dx(0) / space.x[0] if space.problem.axisymmetric else 0)
    residual = _change(phase, medium, part) - _conductivity(medium) * laplacian - _source(now, phase, medium)
    test = dot(phase.mean_velocity, grad(part.test))
    return residual * test * space.ring * part.streamline_time * ufl.dx(degree=4 * space.degree - 2)


def interface_conditions(
    now: Instant, scalar: Scalar, outer: Part, inner: Part
) -> Iterator[ufl.Form | Supply]:
    """Nitsche's method for K c₁ = c₂, with harmonic weights: the outer fluid gains

    g (K ∂ₙc₁ + ∂ₙc₂ - 2λ (K c₁ - c₂)),  g = k₁ k₂ / (k₁ + K k₂).
    """
    k1, k2 = (medium.capacity * medium.diffusivity for medium in scalar.media)
    if k1 * k2 == 0:
        return
    space, n, partition = now.discretisation, now.geometry.cut.normal, fd.Constant(scalar.partition)
    g, jump = fd.Constant(k1 * k2 / (k1 + scalar.partition * k2)), partition * outer.value - inner.value
    flux = g * (dot(partition * grad(outer.value) + grad(inner.value), n) - 2 * _penalty(space) * jump)
    yield Supply(flux, now.interface, {outer.name: 1, inner.name: -1})
    yield -g * jump * dot(grad(outer.test) + grad(inner.test), n) * space.ring * now.interface


def wall_conditions(
    now: Instant, phase: Phase, scalar: Scalar, part: Part, open_patches: Sequence[Patch]
) -> Iterator[ufl.Form | Supply]:
    """Given values by Nitsche's method, given fluxes, and upwind terms where fluid enters."""
    space, medium, c = now.discretisation, scalar.media[phase.index], part.value
    n, k = ufl.FacetNormal(space.mesh), _conductivity(medium)
    entering = fd.Constant(medium.capacity) * ufl.max_value(-dot(phase.mean_velocity, n), 0) * space.ring
    for marker, value in scalar.values.items():
        wall, excess = now.wall(phase, (marker,)), c - now.field("a scalar's boundary value", value)
        yield Supply(k * (dot(grad(c), n) - _penalty(space) * excess), wall, {part.name: 1})
        yield -k * excess * dot(grad(part.test), n) * space.ring * wall
        yield now.over(phase, [p for p in open_patches if p.marker == marker], entering * excess * part.test)
    for marker, value in scalar.fluxes.items():
        yield Supply(now.field("a scalar's boundary flux", value), now.wall(phase, (marker,)), {part.name: 1})
    # Without a value, fluid brings the one that is half a node inside. Convection alone would be unstable.
    excess = space.sizes.height / (2 * space.degree) * dot(grad(c), n)
    free = [p for p in open_patches if p.marker not in {*scalar.values, *scalar.fluxes}]
    yield now.over(phase, free, entering * excess * part.test)


def terms(
    now: Instant, scalar: Scalar, parts: Sequence[Part], open_patches: Sequence[Patch]
) -> Iterator[ufl.Form | Supply]:
    yield from interface_conditions(now, scalar, *parts)
    for phase, medium, part in zip(now.phases, scalar.media, parts, strict=True):
        yield convection_diffusion(now, phase, medium, part)
        yield streamline_diffusion(now, phase, medium, part)
        yield from wall_conditions(now, phase, scalar, part, open_patches)
        if medium.source is not None:
            yield Supply(_source(now, phase, medium), phase.dx, {part.name: 1})


def ghost_penalty(space: Discretisation, phase: SlabPhase, medium: Medium, c: Expr, v: Expr) -> ufl.Form:
    scale = mixing(space, fd.Constant(medium.diffusivity), phase.mean_velocity, phase.step)
    return phase.region.ghost_penalty(
        c, v, fd.Constant(GHOST_PENALTY * medium.capacity) * scale * padded_ring(space)
    )
