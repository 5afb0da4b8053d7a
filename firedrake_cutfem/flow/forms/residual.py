"""The weak form at one time: the list of its terms."""

from collections import defaultdict

import ufl

from ..discrete.boundaries import BoundaryLayout
from . import bulk, nitsche, pressure, surface_tension, walls
from .phases import Instant


def _boundary_terms(now: Instant, layout: BoundaryLayout) -> list[ufl.Form]:
    # Boundaries with equal conditions share their loops.
    groups = defaultdict(list)
    for marker, condition in layout.conditions.items():
        groups[
            type(condition), getattr(condition, "slip_length", None), id(getattr(condition, "value", None))
        ].append(marker)
    terms = []
    for phase in now.phases:
        for (kind, *_), markers in groups.items():
            integrand = walls.CONDITIONS[kind](now, phase, layout.conditions[markers[0]])
            terms.append(integrand * now.discretisation.ring * now.wall(phase, tuple(markers)))
        if layout.axis_markers:
            terms.append(walls.axis(now, phase, layout.axis_markers))
    return terms


def residual_form(now: Instant, layout: BoundaryLayout) -> ufl.Form:
    problem, method = now.discretisation.problem, now.discretisation.method
    terms = [
        pressure.incompressibility(now),
        nitsche.interface_conditions(now),
        *_boundary_terms(now, layout),
    ]
    for phase, fluid in zip(now.phases, problem.fluids, strict=True):
        terms.append(bulk.momentum(now, phase, fluid))
        if problem.inertia and method.convection_stabilisation:
            terms.append(bulk.streamline_diffusion(now, phase, fluid))
    if problem.has_surface_tension:
        terms += [surface_tension.FORCES[method.surface_force](now), surface_tension.capillary_response(now)]
    if problem.interface_force is not None:
        terms.append(surface_tension.given_force(now))
    return ufl.Form([integral for term in terms for integral in term.integrals()])
