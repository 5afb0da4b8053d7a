"""The conditions on each fluid's boundary, imposed weakly."""

from collections.abc import Callable, Iterator

import firedrake as fd
import ufl
from ufl import dot
from ufl.core.expr import Expr

from ...levelset.curvature import tangential
from ..discrete.coordinates import AXIAL
from ..problem.physics import FreeSurface, NoSlip, Outflow, Pressure, Slip, Symmetry, Velocity
from . import stress
from .phases import BoundaryPart, Instant, Phase


def _constrained(part: BoundaryPart, vector: Expr, sticks: Expr | int) -> Expr:
    """What a wall prescribes of `vector`: all of it where the fluid sticks, or else its normal part."""
    return vector - (1 - sticks) * tangential(vector, part.normal)


def _nitsche(now: Instant, phase: Phase, part: BoundaryPart, error: Expr, sticks: Expr | int) -> Expr:
    """(λ e, v) ∓ (e, 2μ ε(v) n), for the constrained components of the velocity's error e."""
    n, resistance = part.normal, phase.averaged(phase.effective_viscosity, ufl.facet_avg)
    penalty = resistance * dot(error, n) * n + sticks * phase.cell_viscosity * tangential(error, n)
    test_traction = stress.traction(now.coordinates, phase.cell_viscosity, phase.v, n)
    adjoint = dot(_constrained(part, error, sticks), test_traction)
    return part.penalty * dot(penalty, phase.v) - now.symmetry_sign * adjoint


def wall(now: Instant, phase: Phase, part: BoundaryPart) -> ufl.Form:
    """u·n = 0, and along the wall u = 0 where the fluid sticks, or else Navier's friction μ u / ℓ.

    The kind of wall enters through constants alone, so all kinds share one kernel.
    """
    condition, length = part.condition, getattr(part.condition, "slip_length", None)
    is_no_slip, is_given = (fd.Constant(float(isinstance(condition, kind))) for kind in (NoSlip, Velocity))
    # A no-slip wall slips beside a contact line, by default with the size of a cell as ℓ.
    sticks = is_given + is_no_slip * ufl.conditional(now.geometry.contact.nearness > 1e-9, 0.0, 1.0)
    by_cell = fd.Constant(float(isinstance(condition, NoSlip) and not length))
    per_length = fd.Constant(1 / length if length else 0) + by_cell / part.size
    friction = (1 - sticks) * per_length * phase.viscosity * tangential(phase.u, part.normal)
    traction = stress.traction(now.coordinates, phase.viscosity, phase.u, part.normal)
    force = friction - _constrained(part, traction, sticks)
    return (dot(force, phase.v) + _nitsche(now, phase, part, phase.u, sticks)) * part.measure


def _inflow_rate(now: Instant, phase: Phase, part: BoundaryPart, velocity: Expr) -> Expr:
    """ρ |u·n| where fluid enters."""
    return now.discretisation.problem.inertia * phase.density * ufl.max_value(-dot(velocity, part.normal), 0)


def given_velocity(now: Instant, phase: Phase, part: BoundaryPart) -> ufl.Form:
    """What u = g adds to `wall`: Nitsche's terms in g, its flux, and an upwind term where fluid enters."""
    g, measure = (
        now.field("a boundary velocity", part.condition.value, vector=True),
        part.measure.apart("data"),
    )
    data = (dot(g, part.normal) * phase.q - _nitsche(now, phase, part, g, sticks=1)) * measure
    return data + _inflow_rate(now, phase, part, g) * dot(phase.u - g, phase.v) * measure


def opening(now: Instant, phase: Phase, part: BoundaryPart) -> ufl.Form:
    """With the term in p₀, this gives μ ∂ₙu - p n = -p₀ n, which a developed channel flow satisfies."""
    traction = stress.developed_traction(now.coordinates, phase.viscosity, phase.u, part.normal)
    return -dot(traction, phase.v) * part.measure


def outflow(now: Instant, phase: Phase, part: BoundaryPart) -> ufl.Form:
    """p₀ is the pressure of the fluid at rest. Backflow cannot bring energy in."""
    at_rest = phase.ambient_pressure + phase.density * dot(now.coordinates.in_plane(now.gravity), now.x)
    backflow = _inflow_rate(now, phase, part, phase.mean_velocity) / 2 * phase.u
    return dot(at_rest * part.normal, phase.v) * part.measure + dot(backflow, phase.v) * part.measure


def given_pressure(now: Instant, phase: Phase, part: BoundaryPart) -> ufl.Form:
    """Fluid enters along the normal. Only changes of its speed are damped, so p₀ is a static pressure."""
    n, mean = part.normal, phase.mean_velocity
    backflow = _inflow_rate(now, phase, part, mean) * (phase.u - dot(mean, n) * n)
    pressure = now.field("a boundary pressure", part.condition.value)
    return dot(pressure * n, phase.v) * part.measure + dot(backflow, phase.v) * part.measure


def free_surface(now: Instant, phase: Phase, part: BoundaryPart) -> ufl.Form:
    """(p₀ n, v): a void presses on the fluid, and exerts no shear."""
    pressure = now.field("the void's pressure", part.condition.pressure)
    return pressure * dot(part.normal, phase.v) * part.measure


#: The terms of each condition.
CONDITIONS: dict[type, list[Callable[[Instant, Phase, BoundaryPart], ufl.Form]]] = {
    NoSlip: [wall],
    Slip: [wall],
    Symmetry: [wall],
    Velocity: [wall, given_velocity],
    Outflow: [opening, outflow],
    Pressure: [opening, given_pressure],
    FreeSurface: [free_surface],
}


def terms_on(now: Instant, phase: Phase, part: BoundaryPart) -> list[ufl.Form]:
    return [term(now, phase, part) for term in CONDITIONS[type(part.condition)]]


def boundary_conditions(now: Instant) -> Iterator[ufl.Form]:
    for phase in now.fluids:
        for part in now.boundary_parts(phase):
            yield from terms_on(now, phase, part)


def axis(now: Instant) -> Iterator[ufl.Form]:
    """On the axis the fluid moves along it. The weight 2πr vanishes there, so the first cell's stands in."""
    discretisation, markers = now.discretisation, now.boundaries.axis_markers
    for phase in now.fluids if markers else ():
        penalty = phase.averaged(phase.effective_viscosity, ufl.facet_avg) * now.wall_penalty
        across = sum(phase.u[k] * phase.v[k] for k in range(len(phase.u)) if k != AXIAL)
        measure = phase.side.ds(markers, degree=discretisation.surface_degree)
        yield penalty * across * 2 * ufl.pi * discretisation.sizes.spacing * measure
