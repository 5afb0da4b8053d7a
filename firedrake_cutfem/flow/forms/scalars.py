"""A scalar in each fluid. C is the capacity, k = C D the conductivity, and K the partition.

Nothing passes through a free surface.
"""

from collections.abc import Iterator, Sequence

import firedrake as fd
import ufl
from ufl import dot, grad
from ufl.core.expr import Expr

from ..discrete.discretisation import Discretisation
from ..discrete.measures import WeightedMeasure
from ..discrete.patches import Patch, grouped
from ..problem.transported import Medium, Scalar
from ..subdomains import INNER, OUTER, PerFluid, Subdomain
from . import saturation
from .phases import Instant, Phase, SlabPhase
from .stabilisation import cell_diffusivity, convective_diffusivity, padded_weight
from .transported import GHOST_PENALTY, Supply, Transported, conductivity, nitsche_penalty


def _source(now: Instant, phase: Phase, c: Transported) -> Expr | int:
    source = c.medium.source
    return 0 if source is None else now.field("a scalar's source", source, side=phase.subdomain)


def _change(now: Instant, phase: Phase, c: Transported) -> Expr:
    """C (∂ₜc + u·∇c)."""
    return fd.Constant(c.medium.capacity) * (c.rate + dot(now.coordinates.in_plane(phase.u), grad(c.value)))


def convection_diffusion(now: Instant, phase: Phase, c: Transported) -> ufl.Form:
    """(C (∂ₜc + u·∇c), v) + (k ∇c, ∇v)."""
    diffusion = conductivity(c.medium) * dot(grad(c.value), grad(c.test))
    return (_change(now, phase, c) * c.test + diffusion) * phase.dx


def streamline_diffusion(now: Instant, phase: Phase, c: Transported) -> ufl.Form:
    """(strong residual, τ ū·∇v), on the uncut cells whose Péclet number exceeds one."""
    discretisation, diffusion = (
        now.discretisation,
        conductivity(c.medium) * now.coordinates.laplacian(c.value),
    )
    residual = _change(now, phase, c) - diffusion - _source(now, phase, c)
    test = dot(now.coordinates.in_plane(phase.mean_velocity), grad(c.test))
    return (
        residual
        * test
        * discretisation.weighted(ufl.dx(degree=4 * discretisation.degree - 2)).times(c.streamline_time)
    )


def _released(now: Instant, scalar: Scalar, outer: Transported, inner: Transported) -> Iterator[Supply]:
    """What the mass flux j takes from one fluid, C c j / ρ, and does not bring to the other.

    It diffuses away, with the weights that keep Nitsche's method consistent. Each fluid keeps its own if
    nothing can cross. With K = 1 the scalar's zero has no meaning, and its value crosses with the mass.
    """
    k1, k2 = (c.medium.capacity * c.medium.diffusivity for c in (outer, inner))
    density = now.discretisation.problem.density
    carried = {
        c.name: fd.Constant(-side.sign * c.medium.capacity / density(side)) * now.geometry.mass_flux * c.value
        for side, c in ((OUTER, outer), (INNER, inner))
    }
    if k1 * k2 == 0:
        yield from (Supply(amount, now.interface, {name: 1}) for name, amount in carried.items())
    elif scalar.partition != 1:
        share = k1 / (k1 + scalar.partition * k2)
        for c, its_share in ((outer, share), (inner, 1 - share)):
            yield Supply(fd.Constant(its_share) * sum(carried.values()), now.interface, {c.name: 1})


def at_saturation(now: Instant, side: Subdomain, c: Transported) -> Iterator[ufl.Form | Supply]:
    """Nitsche's method for c = c_sat on one side of the interface."""
    yield Supply(saturation.gain(now.discretisation, now.geometry, side), now.interface, {c.name: 1})
    yield saturation.adjoint(now.discretisation, now.geometry, side, c.test) * now.interface


def interface_conditions(
    now: Instant, scalar: Scalar, outer: Transported, inner: Transported
) -> Iterator[ufl.Form | Supply]:
    """Nitsche's method for K c₁ = c₂, with harmonic weights: the outer fluid gains

    g (K ∂ₙc₁ + ∂ₙc₂ - 2λ (K c₁ - c₂)),  g = k₁ k₂ / (k₁ + K k₂).
    """
    k1, k2 = (c.medium.capacity * c.medium.diffusivity for c in (outer, inner))
    if now.discretisation.problem.phase_change:
        yield from _released(now, scalar, outer, inner)
    if k1 * k2 == 0:
        return
    discretisation, n, partition = now.discretisation, now.geometry.cut.normal, fd.Constant(scalar.partition)
    g, jump = fd.Constant(k1 * k2 / (k1 + scalar.partition * k2)), partition * outer.value - inner.value
    flux = g * (
        dot(partition * grad(outer.value) + grad(inner.value), n) - 2 * nitsche_penalty(discretisation) * jump
    )
    yield Supply(flux, now.interface, {outer.name: 1, inner.name: -1})
    yield -g * jump * dot(grad(outer.test) + grad(inner.test), n) * now.interface


def wall_conditions(
    now: Instant, phase: Phase, scalar: Scalar, c: Transported, open_patches: Sequence[Patch]
) -> Iterator[ufl.Form | Supply]:
    """Given values by Nitsche's method, given fluxes, and upwind terms where fluid enters."""
    discretisation, k = now.discretisation, conductivity(c.medium)
    solids = {solid.name: place for place, solid in enumerate(now.geometry.solids)}

    def measure_and_normal(key: int | str) -> tuple[WeightedMeasure, Expr]:
        if key not in solids:
            return phase.ds((key,)), ufl.FacetNormal(discretisation.mesh)
        part = now.part_on_solid(phase, solids[key])
        return part.measure, now.coordinates.in_plane(part.normal)

    inflow_rate = fd.Constant(c.medium.capacity) * ufl.max_value(
        -dot(phase.mean_velocity, now.wall_normal), 0
    )

    def upwind(excess: Expr, patches: list[Patch]) -> Iterator[ufl.Form]:
        for markers, factor in grouped(patches):
            yield inflow_rate * excess * c.test * phase.ds(markers).times(factor).apart("inflow")

    for marker, value in scalar.values.items():
        (wall, n), excess = (
            measure_and_normal(marker),
            c.value - now.field("a scalar's boundary value", value),
        )
        yield Supply(
            k * (dot(grad(c.value), n) - nitsche_penalty(discretisation) * excess), wall, {c.name: 1}
        )
        yield -k * excess * dot(grad(c.test), n) * wall
        yield from upwind(excess, [patch for patch in open_patches if patch.marker == marker])
    for marker, value in scalar.fluxes.items():
        yield Supply(now.field("a scalar's boundary flux", value), measure_and_normal(marker)[0], {c.name: 1})
    # Without a value, fluid brings the one that is half a node inside. Convection alone would be unstable.
    free = [patch for patch in open_patches if patch.marker not in {*scalar.values, *scalar.fluxes}]
    slope = dot(grad(c.value), ufl.FacetNormal(discretisation.mesh))
    yield from upwind(discretisation.sizes.height / (2 * discretisation.degree) * slope, free)


def terms(
    now: Instant, name: str, in_fluids: PerFluid[Transported], open_patches: Sequence[Patch]
) -> Iterator[ufl.Form | Supply]:
    problem = now.discretisation.problem
    scalar, held_sides = problem.scalars[name], problem.held_sides(name)
    for side in held_sides:
        yield from at_saturation(now, side, in_fluids[side])
    if not (problem.void or held_sides):
        yield from interface_conditions(now, scalar, in_fluids[OUTER], in_fluids[INNER])
    for side, phase in now.phases.items():
        c = in_fluids[side]
        yield convection_diffusion(now, phase, c)
        if held_sides and side not in held_sides:
            continue  # The pure substance stays as it is.
        yield streamline_diffusion(now, phase, c)
        yield from wall_conditions(now, phase, scalar, c, open_patches)
        if c.medium.source is not None:
            yield Supply(_source(now, phase, c), phase.dx, {c.name: 1})


def ghost_scale(discretisation: Discretisation, phase: SlabPhase, medium: Medium, is_held: bool) -> Expr:
    """The factor of the ghost penalty.

    Its part in 1/Δt smooths a value within a step, however short. Where the value `is_held` at saturation,
    that would be a pulse of mass flux, and Nitsche's penalty holds the slivers instead.
    """
    mixing = fd.Constant(medium.diffusivity)
    if is_held and medium.diffusivity:
        mixing = mixing + convective_diffusivity(discretisation, phase.mean_velocity)
    else:
        mixing = mixing + cell_diffusivity(discretisation, phase.mean_velocity, phase.step)
    return fd.Constant(GHOST_PENALTY * medium.capacity) * mixing * padded_weight(discretisation)
