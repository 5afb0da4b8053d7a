"""The conditions on each fluid's boundary, imposed weakly."""

from collections.abc import Callable, Iterator

import firedrake as fd
import ufl
from ufl import dot
from ufl.core.expr import Expr
from ufl.corealg.traversal import traverse_unique_terminals

from ...levelset.curvature import tangential
from ..discrete.coordinates import AXIAL
from ..problem.conditions import FreeSurface, NoSlip, Outflow, Pressure, Slip, Symmetry, TurningWall, Velocity
from . import stress
from .phases import BoundaryPart, Instant, Phase


def _sliding(now: Instant, part: BoundaryPart) -> Callable[[Expr], Expr]:
    """The projection onto the directions in which the fluid may slide along the wall.

    On a no-slip wall it may do so only beside a contact line, and not around the axis.
    """
    condition = part.condition
    is_no_slip, is_slip = (
        fd.Constant(float(isinstance(condition, kind))) for kind in (NoSlip, Slip | Symmetry)
    )
    at_line = is_no_slip * ufl.conditional(now.geometry.contact.nearness > 1e-9, 1.0, 0.0)

    def project(vector: Expr) -> Expr:
        along = tangential(vector, part.smooth_normal)
        if not now.discretisation.problem.swirl:
            return (is_slip + at_line) * along
        return is_slip * along + at_line * now.coordinates.embedded(now.coordinates.in_plane(along))

    return project


def friction(now: Instant, phase: Phase, part: BoundaryPart, w: Expr) -> Expr:
    """Navier's friction μ w / ℓ, for the sliding part of the velocity w relative to the wall.

    On a no-slip wall, ℓ is by default the size of a cell.
    """
    length = getattr(part.condition, "slip_length", None)
    by_cell = fd.Constant(float(isinstance(part.condition, NoSlip) and not length))
    per_length = fd.Constant(1 / length if length else 0) + by_cell / part.size
    return per_length * phase.viscosity * _sliding(now, part)(w)


def _drag(now: Instant, phase: Phase, part: BoundaryPart, w: Expr) -> Expr:
    """The friction, and Nitsche's λ w for the part of w that does not slide."""
    across = dot(w, part.smooth_normal) * part.smooth_normal
    # The viscous part is the same in all directions that are held. Were it stronger along a curved wall than
    # across it, the quadrature's error in the normal could make it negative.
    inertial = phase.averaged(phase.effective_viscosity, part.average) - phase.cell_viscosity
    penalty = inertial * across + phase.penalty_factor * phase.cell_viscosity * (w - _sliding(now, part)(w))
    return part.penalty * penalty + friction(now, phase, part, w)


def _adjoint(now: Instant, phase: Phase, part: BoundaryPart, w: Expr) -> Expr:
    """∓(w, 2μ ε(v) n), for the part of w that does not slide."""
    traction = stress.traction(now.coordinates, phase.cell_viscosity, phase.v, part.normal)
    return -now.symmetry_sign * dot(w - _sliding(now, part)(w), traction)


def viscous_force(now: Instant, phase: Phase, part: BoundaryPart, w: Expr) -> Expr:
    """The wall's force on the fluid without the pressure, where that moves at w relative to the wall."""
    traction = stress.traction(now.coordinates, phase.viscosity, phase.u, part.normal)
    return traction - _sliding(now, part)(traction) - _drag(now, phase, part, w)


def wall(now: Instant, phase: Phase, part: BoundaryPart) -> ufl.Form:
    """u·n = 0, and along the wall u = 0 where the fluid sticks, or else Navier's law.

    The kind of wall enters through constants alone, so all kinds share one kernel.
    """
    force = viscous_force(now, phase, part, phase.u)
    return (_adjoint(now, phase, part, phase.u) - dot(force, phase.v)) * part.measure


def _inflow_rate(now: Instant, phase: Phase, part: BoundaryPart, velocity: Expr) -> Expr:
    """ρ |u·n| where fluid enters."""
    return now.discretisation.problem.inertia * phase.density * ufl.max_value(-dot(velocity, part.normal), 0)


def _moving(now: Instant, phase: Phase, part: BoundaryPart, g: Expr) -> ufl.Form:
    """What u = g adds to `wall`: the resistance to g, and its flux."""
    resistance = dot(_drag(now, phase, part, g), phase.v) + _adjoint(now, phase, part, g)
    return (dot(g, part.normal) * phase.q - resistance) * part.measure.apart("data")


def given_velocity(now: Instant, phase: Phase, part: BoundaryPart) -> ufl.Form:
    """u = g on a boundary that stays where it is, with an upwind term where fluid enters."""
    g, measure = (
        now.field("a boundary velocity", part.condition.value, vector=True),
        part.measure.apart("data"),
    )
    return (
        _moving(now, phase, part, g) + _inflow_rate(now, phase, part, g) * dot(phase.u - g, phase.v) * measure
    )


def opening(now: Instant, phase: Phase, part: BoundaryPart) -> ufl.Form:
    """With the term in p₀, this gives μ ∂ₙu - p n = -p₀ n, which a developed channel flow satisfies."""
    traction = stress.developed_traction(now.coordinates, phase.viscosity, phase.u, part.normal)
    return -dot(traction, phase.v) * part.measure


def outflow(now: Instant, phase: Phase, part: BoundaryPart) -> ufl.Form:
    """p₀ is the pressure of the fluid at rest. Backflow cannot bring energy in."""
    at_rest = phase.ambient_pressure - phase.density * now.geometry.potential.value
    backflow = _inflow_rate(now, phase, part, phase.mean_velocity) / 2 * phase.u
    return dot(at_rest * part.normal, phase.v) * part.measure + dot(backflow, phase.v) * part.measure


def _continued(now: Instant, phase: Phase, data: Expr) -> Expr:
    """`data`, continued linearly over each cut facet from the centroid of the fluid's part.

    Cut weights sample the whole facet. Where a pressure bends at the waterline, air would feel the water's.
    """
    x = ufl.SpatialCoordinate(now.discretisation.mesh)
    if x not in traverse_unique_terminals(data):
        return data
    share, centroid = phase.side.boundary_centroid(now.discretisation.surface_degree)
    anchor = ufl.variable(centroid)
    value = ufl.replace(data, {x: anchor})
    return ufl.conditional(share < 1 - 1e-9, value + dot(ufl.diff(value, anchor), x - centroid), data)


def given_pressure(now: Instant, phase: Phase, part: BoundaryPart) -> ufl.Form:
    """Fluid enters along the normal. Only changes of its speed are damped, so p₀ is a static pressure."""
    n, mean = part.normal, phase.mean_velocity
    backflow = _inflow_rate(now, phase, part, mean) * (phase.u - dot(mean, n) * n)
    pressure = _continued(now, phase, now.field("a boundary pressure", part.condition.value))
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
    TurningWall: [wall, given_velocity],
    Outflow: [opening, outflow],
    Pressure: [opening, given_pressure],
    FreeSurface: [free_surface],
}


def terms_on(now: Instant, phase: Phase, part: BoundaryPart) -> list[ufl.Form]:
    terms = [term(now, phase, part) for term in CONDITIONS[type(part.condition)]]
    return terms if part.velocity is None else [*terms, _moving(now, phase, part, part.velocity)]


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
