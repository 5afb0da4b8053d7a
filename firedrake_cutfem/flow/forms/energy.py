"""The rates in the energy's balance, with the physical terms alone. Each function yields functionals.

They take an `Instant` whose test functions are the solution, so that a force's term is minus its power.
"""

from collections.abc import Iterator
from dataclasses import replace
from numbers import Real

import firedrake as fd
import numpy as np
import ufl
from ufl import dot, grad
from ufl.core.expr import Expr

from ...cut.mesh.meshes import periods
from ...levelset.curvature import tangential, unit
from ..discrete.discretisation import Discretisation
from ..problem.conditions import Opening, Wall
from . import bulk, contact_lines, phase_change, surface_tension, walls
from .phases import BoundaryPart, Instant, Phase


def tested_with_solution(now: Instant) -> Instant:
    return replace(
        now, phases={side: replace(phase, v=phase.u, q=phase.p) for side, phase in now.phases.items()}
    )


def _wall_velocity(now: Instant, part: BoundaryPart) -> Expr | None:
    given = getattr(part.condition, "value", None)
    return part.velocity if given is None else now.field("a boundary velocity", given, vector=True)


def dissipation(now: Instant) -> Iterator[ufl.Form]:
    """By viscosity, by damping, by slip along walls, and by contact lines with hysteresis or a law."""
    yield from bulk.viscous_stress(now)
    for phase in now.fluids:
        if now.discretisation.problem.has_damping:
            relative = phase.u - bulk.damping_velocity(now)
            yield -dot(bulk.damping_force(now, phase), relative) * phase.dx.apart("damping")
        for part in now.boundary_parts(phase):
            if isinstance(part.condition, Wall):
                given = _wall_velocity(now, part)
                relative = phase.u if given is None else phase.u - given
                yield dot(walls.friction(now, phase, part, relative), relative) * part.measure
    yield from line_friction(now)


def line_friction(now: Instant) -> Iterator[ufl.Form]:
    """σ (cos θ_receding - cos θ_advancing) / 2 times a contact line's speed, or what its law gives."""
    if not now.discretisation.problem.has_surface_tension:
        return
    for line in contact_lines.all_lines(now):
        if response := line.lines.response:
            speed = abs(dot(line.velocity, line.direction(now)))
            yield response.resistance * surface_tension.coefficient(now) * speed * line.measure
    along_wall = unit(tangential(now.normal, now.wall_normal))
    speed = abs(dot(now.coordinates.embedded(contact_lines.on_mesh(now).velocity), along_wall))
    for marker, condition, _, factor in now.boundaries.of_kind(Wall):
        assert isinstance(condition, Wall)
        if condition.has_hysteresis and not condition.varies:
            half_range = np.ptp(np.cos(np.radians(condition.angle_range))) / 2
            resistance = fd.Constant(half_range) * surface_tension.coefficient(now)
            yield resistance * speed * now.contact_line((marker,)).times(factor)


def _is_conservative(discretisation: Discretisation) -> bool:
    """Whether gravity is plainly minus the gradient of its potential."""
    gravity = discretisation.problem.gravity
    if not (isinstance(gravity, list | tuple) and all(isinstance(entry, Real) for entry in gravity)):
        return gravity is None
    is_endless = [*(periods(discretisation.mesh) > 0), True]  # The last is the angle around the axis.
    return not any(entry and endless for entry, endless in zip(gravity, is_endless, strict=False))


def _energy_flux(now: Instant, phase: Phase, part: BoundaryPart, velocity: Expr, potential: Expr) -> Expr:
    """The kinetic and the potential energy that leave with `velocity`."""
    kinetic = now.discretisation.problem.inertia * dot(velocity, velocity) / 2
    return phase.density * (kinetic + potential) * dot(velocity, part.normal)


def _boundary_power(now: Instant, phase: Phase, part: BoundaryPart, potential: Expr) -> Iterator[ufl.Form]:
    if part.is_open:
        yield from (-term for term in walls.terms_on(now, phase, part))
        if isinstance(part.condition, Opening):
            yield -_energy_flux(now, phase, part, phase.u, potential) * part.measure
    elif (given := _wall_velocity(now, part)) is not None:
        force = walls.viscous_force(now, phase, part, phase.u - given) - phase.p * part.normal
        # No fluid passes through a solid's wall, since that moves with it.
        flux = _energy_flux(now, phase, part, given, potential) if part.velocity is None else 0
        yield (dot(force, given) - flux) * part.measure


def supply(now: Instant, potential: Expr) -> Iterator[ufl.Form]:
    """The power of the boundaries, and of all forces but the part of gravity that has this `potential`."""
    discretisation, problem = now.discretisation, now.discretisation.problem
    for phase in now.fluids:
        if problem.fluids[phase.subdomain].force is not None or not _is_conservative(discretisation):
            force = bulk.force_density(now, phase)
            if ufl.domain.extract_domains(potential):
                force += phase.density * now.coordinates.embedded(grad(potential))
            yield dot(force, phase.u) * phase.dx
        if problem.has_damping and problem.damping_velocity is not None:
            yield dot(bulk.damping_force(now, phase), bulk.damping_velocity(now)) * phase.dx.apart("damping")
        for part in now.boundary_parts(phase):
            yield from _boundary_power(now, phase, part, potential)
    yield from phase_change.power(now)
    yield from (-term for term in surface_tension.given_force(now))
    yield from (-term(now) for term in problem.terms)


def surface_power(now: Instant) -> Iterator[ufl.Form]:
    """What the interface gives off: its work on the fluids, and the friction of its contact lines."""
    yield -surface_tension.laplace_beltrami(now)
    yield from line_friction(now)
