"""The weak form at one time: the list of its terms."""

from collections import defaultdict

import ufl

from ..discrete.patches import grouped
from ..problem.physics import Pressure
from . import bulk, nitsche, pressure, sheets, surface_tension, walls
from .phases import Instant


def _boundary_terms(now: Instant) -> list[ufl.Form]:
    # Boundaries with equal conditions share their loops.
    groups = defaultdict(list)
    for patch in now.layout.patches:
        given = patch.condition
        groups[type(given), getattr(given, "slip_length", None), id(getattr(given, "value", None))].append(
            patch
        )
    terms = []
    for phase in now.phases:
        for (kind, *_), patches in groups.items():
            integrand = walls.CONDITIONS[kind](now, phase, patches[0].condition)
            terms.append(now.over(phase, patches, integrand * now.discretisation.ring))
        if now.layout.axis_markers:
            terms.append(walls.axis(now, phase, now.layout.axis_markers))
    space, is_pinned = now.discretisation, now.geometry.contact.is_pinned
    line = now.geometry.cut.contact_line(degree=space.surface_degree)
    if is_pinned is not None:
        terms.append(is_pinned * walls.pinning(now) * space.ring * line)
    for markers, factor in grouped(now.layout.of_kind(Pressure)) if space.problem.has_surface_tension else ():
        terms.append(factor * walls.entering_line(now) * space.ring * line(markers))
    return terms


def residual_form(now: Instant) -> ufl.Form:
    problem, method = now.discretisation.problem, now.discretisation.method
    terms = [
        pressure.incompressibility(now),
        nitsche.interface_conditions(now),
        *_boundary_terms(now),
    ]
    for phase, fluid in zip(now.phases, problem.fluids, strict=True):
        terms.append(bulk.momentum(now, phase, fluid))
        if problem.inertia and method.convection_stabilisation:
            terms.append(bulk.streamline_diffusion(now, phase, fluid))
        if sheets.are_stabilised(now.discretisation):
            terms.append(sheets.stabilisation(now, phase, fluid))
    if problem.has_surface_tension:
        terms += [surface_tension.FORCES[method.surface_force](now), surface_tension.capillary_response(now)]
    if problem.interface_force is not None:
        terms.append(surface_tension.given_force(now))
    return ufl.Form([integral for term in terms for integral in term.integrals()])
