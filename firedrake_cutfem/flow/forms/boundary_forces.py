"""The force on a boundary, in the terms that the weak form uses for it."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import ufl
from ufl import dot
from ufl.core.expr import Expr

from ..discrete.patches import Patch
from . import contact_lines, surface_tension, walls
from .phases import BoundaryPart, Instant, Phase


def fluid_force(now: Instant, phase: Phase, part: BoundaryPart) -> Iterator[ufl.Form]:
    """(p n - 2μ ε(u) n + λ (u - g))·v, Nitsche's flux, for a rigid motion v in each cell and q = 0.

    This is the force that the discrete momentum balance feels, so it converges as fast as the solution.
    """
    yield from walls.terms_on(now, phase, part)
    if not part.is_open:  # An opening's terms hold its pressure already.
        yield phase.p * dot(part.normal, phase.v) * part.measure


def _pull(now: Instant, line: contact_lines.ContactLine) -> Iterator[ufl.Form]:
    """-σ m·v, with the interface's conormal m, and the frictions on the line."""
    conormal = now.coordinates.embedded(line.lines.conormal(now.geometry.cut.normal, line.wall))
    test = now.cross_average(lambda phase: phase.v)
    yield -surface_tension.coefficient(now) * dot(conormal, test) * line.measure
    yield from contact_lines.frictions_on(now, line)


def contact_line_force(now: Instant, marker: int, patches: Sequence[Patch]) -> Iterator[ufl.Form]:
    """The pull of the lines on a marker, with the forces that hold them on its `patches`."""
    if not now.discretisation.problem.has_surface_tension:
        return
    yield from _pull(now, contact_lines.on_mesh(now, (marker,)))
    yield from contact_lines.entering_lines(now, patches)


def solid_power(now: Instant, place: int, speeds: Expr) -> Iterator[ufl.Form]:
    """All of these on the solid that has this place among all, for the rigid motion of six `speeds`."""
    motion = now.geometry.solids[place].rigid_motion(speeds)
    phases = {side: replace(phase, v=motion, q=ufl.zero()) for side, phase in now.phases.items()}
    now = replace(now, phases=phases)
    for phase in now.fluids:
        yield from fluid_force(now, phase, now.part_on_solid(phase, place))
    if now.discretisation.problem.has_surface_tension:
        yield from _pull(now, contact_lines.on_solid(now, place))
