"""Boundary conditions for one fluid, imposed weakly."""

from collections.abc import Callable
from typing import Any

import firedrake as fd
import ufl
from ufl import dot
from ufl.core.expr import Expr

from ...levelset.curvature import tangential
from ..problem.physics import NoSlip, Outflow, Pressure, Slip, Symmetry, Velocity
from . import surface_tension
from .phases import Instant, Phase

#: The friction on a pinned contact line, over all else that resists its motion.
PINNING_PENALTY = 100.0


def _normal(now: Instant) -> Expr:
    return ufl.FacetNormal(now.discretisation.mesh)


def _penalty_factor(now: Instant) -> Expr:
    """G/h + H |F| / |K|."""
    space = now.discretisation
    per_cell, per_facet = (
        fd.Constant(space.degree**2 * each)
        for each in (space.method.wall_penalty, space.method.wall_facet_penalty)
    )
    return per_cell / space.sizes.spacing + per_facet * ufl.FacetArea(space.mesh) / ufl.CellVolume(space.mesh)


def _nitsche(now: Instant, phase: Phase, part: Callable[[Expr], Expr], error: Expr, viscosity: Expr) -> Expr:
    """Imposes part(error) = 0, where `part` is an orthogonal projection."""
    n = _normal(now)
    force = viscosity * _penalty_factor(now) * error - phase.traction(n)
    return dot(part(force), phase.v) - now.symmetry_sign * dot(part(error), phase.test_traction(n))


def _normal_velocity(now: Instant, phase: Phase, error: Expr) -> Expr:
    n = _normal(now)
    viscosity = phase.averaged(phase.effective_viscosity, ufl.facet_avg)
    return _nitsche(now, phase, lambda w: dot(w, n) * n, error, viscosity)


def _tangential_velocity(now: Instant, phase: Phase, error: Expr) -> Expr:
    return _nitsche(now, phase, lambda w: tangential(w, _normal(now)), error, phase.viscosity)


def _friction(now: Instant, phase: Phase, slip_length: Expr) -> Expr:
    """Navier's law: μ/ℓ times the tangential velocity."""
    return phase.true_viscosity / slip_length * dot(tangential(phase.u, _normal(now)), phase.v)


def _inflow_rate(now: Instant, phase: Phase, velocity: Expr) -> Expr:
    """ρ |u·n| where fluid enters."""
    return now.discretisation.problem.inertia * phase.density * ufl.max_value(-dot(velocity, _normal(now)), 0)


def no_slip(now: Instant, phase: Phase, wall: NoSlip) -> Expr:
    slips = ufl.conditional(now.geometry.contact.nearness > 1e-9, 1.0, 0.0)
    length = now.discretisation.sizes.spacing if wall.slip_length is None else fd.Constant(wall.slip_length)
    along = (1 - slips) * _tangential_velocity(now, phase, phase.u) + slips * _friction(now, phase, length)
    return _normal_velocity(now, phase, phase.u) + along


def slip(now: Instant, phase: Phase, wall: Slip) -> Expr:
    friction = 0 if wall.slip_length is None else _friction(now, phase, fd.Constant(wall.slip_length))
    return _normal_velocity(now, phase, phase.u) + friction


def symmetry(now: Instant, phase: Phase, _: Symmetry) -> Expr:
    return _normal_velocity(now, phase, phase.u)


def given_velocity(now: Instant, phase: Phase, condition: Velocity) -> Expr:
    g = now.field("a boundary velocity", condition.value, vector=True)
    error = phase.u - g
    viscous = _normal_velocity(now, phase, error) + _tangential_velocity(now, phase, error)
    return viscous + _inflow_rate(now, phase, g) * dot(error, phase.v) + dot(g, _normal(now)) * phase.q


def _opening(now: Instant, phase: Phase, pressure: Expr) -> Expr:
    """μ ∂ₙu - p n = -p₀ n, which a developed channel flow satisfies."""
    n = _normal(now)
    return dot(pressure * n - phase.true_viscosity * dot(n, ufl.grad(phase.u)), phase.v)


def outflow(now: Instant, phase: Phase, _: Outflow) -> Expr:
    """Backflow cannot bring energy in."""
    at_rest = phase.ambient_pressure + phase.density * dot(now.gravity, now.discretisation.x)
    backflow = _inflow_rate(now, phase, phase.mean_velocity) / 2 * dot(phase.u, phase.v)
    return _opening(now, phase, at_rest) + backflow


def given_pressure(now: Instant, phase: Phase, condition: Pressure) -> Expr:
    """Fluid enters along the normal. Only changes of its speed are damped, so p₀ is a static pressure."""
    n, mean = _normal(now), phase.mean_velocity
    backflow = _inflow_rate(now, phase, mean) * dot(phase.u - dot(mean, n) * n, phase.v)
    return _opening(now, phase, now.field("a boundary pressure", condition.value)) + backflow


def pinning(now: Instant) -> Expr:
    """Holds the flow at a contact line."""
    space, n = now.discretisation, _normal(now)
    sigma = surface_tension.mean_coefficient(now, ufl.facet_avg)
    resistance = sum(phase.averaged(phase.effective_viscosity, ufl.facet_avg) for phase in now.phases)
    resistance += sigma * now.outer.step * space.degree / space.sizes.spacing
    u = now.coupling.cross_average(now.outer.u, now.inner.u)
    v = now.coupling.cross_average(now.outer.v, now.inner.v)
    return PINNING_PENALTY * resistance * dot(tangential(u, n), v)


def entering_line(now: Instant) -> Expr:
    """The level set is given where fluid enters, so the flow must not move the interface's end there."""
    velocity = now.coupling.cross_average(
        *(each.averaged(each.mean_velocity, ufl.facet_avg) for each in now.phases)
    )
    return ufl.conditional(dot(velocity, _normal(now)) < 0, 1.0, 0.0) * pinning(now)


CONDITIONS: dict[type, Callable[[Instant, Phase, Any], Expr]] = {
    NoSlip: no_slip,
    Slip: slip,
    Symmetry: symmetry,
    Velocity: given_velocity,
    Outflow: outflow,
    Pressure: given_pressure,
}


def axis(now: Instant, phase: Phase, markers: tuple[int, ...]) -> ufl.Form:
    """u_r = 0. The ring shrinks to nothing on the axis, so the penalty takes that of the first cell."""
    ring = 2 * ufl.pi * now.discretisation.sizes.spacing
    return (
        phase.averaged(phase.effective_viscosity, ufl.facet_avg)
        * _penalty_factor(now)
        * phase.u[0]
        * phase.v[0]
        * ring
        * now.wall(phase, markers)
    )
