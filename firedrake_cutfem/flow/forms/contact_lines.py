"""The frictions on a contact line: those that hold it, and that of an angle which follows its speed."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import ufl
from ufl import dot
from ufl.core.expr import Expr

from ...levelset.curvature import line_degree, tangential, unit
from ..discrete.measures import WeightedMeasure
from ..discrete.patches import Patch, grouped
from ..interface.lines import LEAST_SINE
from ..problem.conditions import Pressure
from . import surface_tension
from .phases import Instant

#: The friction on a pinned contact line, over all else that resists its motion.
PINNING_PENALTY = 100.0


class ContactLine(NamedTuple):
    """Where the interface meets the mesh's boundary, or one solid. Vectors lie in the mesh's plane."""

    #: What imposes its angles.
    lines: Any
    measure: WeightedMeasure
    #: The wall's normal, out of the fluids, and the line's velocity relative to the wall.
    wall: Expr
    velocity: Expr
    average: Callable[[Expr], Expr]

    def direction(self, now: Instant) -> Expr:
        """Along the wall, out of the inner fluid."""
        return -unit(tangential(now.geometry.cut.normal, self.wall))


def _in_plane(now: Instant, name: str) -> Expr:
    return now.cross_average(lambda phase: now.coordinates.in_plane(getattr(phase, name)))


def _velocity(now: Instant, wall: Expr) -> Expr:
    """The fluids' own, and with phase change the line's motion along the wall relative to them."""
    if not now.discretisation.problem.phase_change:
        return _in_plane(now, "u")
    along = tangential(now.geometry.smooth_normal, wall)
    sine = ufl.max_value(ufl.sqrt(dot(along, along)), LEAST_SINE)
    return _in_plane(now, "u") - now.geometry.relative_speed / sine * unit(along)


def on_mesh(now: Instant, markers: tuple[int, ...] | None = None) -> ContactLine:
    lines, wall = now.geometry.contact.on_mesh, ufl.FacetNormal(now.discretisation.mesh)
    return ContactLine(lines, now.contact_line(markers), wall, _velocity(now, wall), ufl.facet_avg)


def on_solid(now: Instant, place: int) -> ContactLine:
    geometry, wall = now.geometry, now.geometry.cut.walls[place]
    velocity = _velocity(now, wall.smooth_normal)
    if (own := geometry.solids[place].velocity) is not None:
        velocity = velocity - now.coordinates.in_plane(own)
    measure = now.discretisation.weighted(wall.line(degree=line_degree(geometry.cut)))
    return ContactLine(geometry.contact.on_solids[place], measure, wall.smooth_normal, velocity, ufl.cell_avg)


def all_lines(now: Instant) -> list[ContactLine]:
    return [on_mesh(now), *(on_solid(now, place) for place in range(len(now.geometry.solids)))]


def pinning(now: Instant, line: ContactLine) -> Expr:
    """A friction against the flow along the wall. A line may still turn about the axis."""
    discretisation, sigma = now.discretisation, surface_tension.mean_coefficient(now, line.average)
    viscous = sum(phase.averaged(phase.effective_viscosity, line.average) for phase in now.fluids)
    resistance = viscous + sigma * now.step * discretisation.degree / discretisation.sizes.spacing
    return PINNING_PENALTY * resistance * dot(tangential(line.velocity, line.wall), _in_plane(now, "v"))


def frictions_on(now: Instant, line: ContactLine) -> Iterator[ufl.Form]:
    """Hold the flow at the lines that stay put in this slab, and make an angle's law implicit.

    The curvature has the angle of the predicted speed U₀. The second term, -σ (d cos θ / dU) (U - U₀), adds
    what the speed U changes. It vanishes as the coupling converges, but for U's change within the slab.
    """
    if (is_pinned := line.lines.is_pinned) is not None:
        yield is_pinned * pinning(now, line) * line.measure
    if response := line.lines.response:
        sigma, along = surface_tension.mean_coefficient(now, line.average), line.direction(now)
        force = sigma * response.friction * (dot(line.velocity, along) - response.speed)
        yield force * dot(_in_plane(now, "v"), along) * line.measure.apart("law")


def frictions(now: Instant) -> Iterator[ufl.Form]:
    for line in all_lines(now):
        yield from frictions_on(now, line)


def entering_lines(now: Instant, patches: Iterable[Patch] | None = None) -> Iterator[ufl.Form]:
    """Hold the flow where the interface enters at a given pressure, since the level set is given there."""
    if not now.discretisation.problem.has_surface_tension:
        return
    patches = now.boundaries.patches if patches is None else patches
    for markers, factor in grouped(patch for patch in patches if isinstance(patch.condition, Pressure)):
        velocity = now.cross_average(lambda phase: phase.averaged(phase.mean_velocity, ufl.facet_avg))
        enters, line = ufl.conditional(dot(velocity, now.wall_normal) < 0, 1.0, 0.0), on_mesh(now, markers)
        yield enters * pinning(now, line) * line.measure.times(factor).apart("entering")
