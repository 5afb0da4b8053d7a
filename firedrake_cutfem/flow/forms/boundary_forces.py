"""The force on a boundary, in the terms that the weak form uses for it."""

from collections.abc import Iterator, Sequence

import ufl
from ufl import dot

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


def contact_line_force(now: Instant, marker: int, patches: Sequence[Patch]) -> Iterator[ufl.Form]:
    """-σ m·v, with the interface's conormal m, and the forces that hold a line on the marker's `patches`."""
    if not now.discretisation.problem.has_surface_tension:
        return
    contact, line = now.geometry.contact, now.contact_line((marker,))
    conormal = now.coordinates.embedded(contact.conormal(now.geometry.cut.normal))
    yield -surface_tension.coefficient(now) * dot(conormal, now.cross_average(lambda phase: phase.v)) * line
    if contact.is_pinned is not None:
        yield contact.is_pinned * contact_lines.pinning(now) * line
    yield from contact_lines.entering_lines(now, patches)
