"""The penalties that hold a contact line in place."""

from collections.abc import Iterable, Iterator

import ufl
from ufl import dot
from ufl.core.expr import Expr

from ...levelset.curvature import tangential
from ..discrete.patches import Patch, grouped
from ..problem.conditions import Pressure
from . import surface_tension
from .phases import Instant

#: The friction on a pinned contact line, over all else that resists its motion.
PINNING_PENALTY = 100.0


def pinning(now: Instant) -> Expr:
    """A friction against the flow along the wall. A line may still turn about the axis."""
    discretisation, in_plane = now.discretisation, now.coordinates.in_plane
    sigma = surface_tension.mean_coefficient(now, ufl.facet_avg)
    viscous = sum(phase.averaged(phase.effective_viscosity, ufl.facet_avg) for phase in now.fluids)
    resistance = viscous + sigma * now.step * discretisation.degree / discretisation.sizes.spacing
    u, v = (
        now.cross_average(lambda phase: in_plane(phase.u)),
        now.cross_average(lambda phase: in_plane(phase.v)),
    )
    return PINNING_PENALTY * resistance * dot(tangential(u, ufl.FacetNormal(discretisation.mesh)), v)


def pinned_lines(now: Instant) -> Iterator[ufl.Form]:
    """Hold the flow at the lines that stay put in this slab."""
    if (is_pinned := now.geometry.contact.is_pinned) is not None:
        yield is_pinned * pinning(now) * now.contact_line


def entering_lines(now: Instant, patches: Iterable[Patch] | None = None) -> Iterator[ufl.Form]:
    """Hold the flow where the interface enters at a given pressure, since the level set is given there."""
    if not now.discretisation.problem.has_surface_tension:
        return
    patches = now.boundaries.patches if patches is None else patches
    for markers, factor in grouped(patch for patch in patches if isinstance(patch.condition, Pressure)):
        velocity = now.cross_average(lambda phase: phase.averaged(phase.mean_velocity, ufl.facet_avg))
        enters = ufl.conditional(dot(velocity, now.wall_normal) < 0, 1.0, 0.0)
        yield enters * pinning(now) * now.contact_line(markers).times(factor).apart("entering")
