"""The scalar that is held at saturation on the interface, and the mass flux that this takes."""

from collections.abc import Callable

import firedrake as fd
import ufl
from ufl import dot, grad
from ufl.core.expr import Expr

from ..discrete.discretisation import Discretisation
from ..interface.geometry import Geometry
from ..problem.phase_change import PhaseChange
from ..subdomains import OUTER, Subdomain
from .transported import conductivity, nitsche_penalty


def _change(discretisation: Discretisation) -> PhaseChange:
    change = discretisation.problem.phase_change
    assert change
    return change


def _driver(discretisation: Discretisation) -> str:
    name = _change(discretisation).scalar
    assert name
    return name


def saturation(discretisation: Discretisation, geometry: Geometry) -> Expr:
    return geometry.field("saturation", _change(discretisation).saturation)


def _held(discretisation: Discretisation, geometry: Geometry, side: Subdomain) -> tuple[Expr, Expr, Expr]:
    """The scalar's conductivity, its slope out of the fluid, and its excess over saturation."""
    problem, name = discretisation.problem, _driver(discretisation)
    value = geometry.transported[side.name_of(name)]
    slope = -side.sign * dot(grad(value), geometry.cut.normal)
    return conductivity(problem.medium(name, side)), slope, value - saturation(discretisation, geometry)


def _gain_per_mass(discretisation: Discretisation, side: Subdomain) -> fd.Constant:
    """±C/ρ: what a unit of the mass flux brings to one fluid, for each unit of the scalar."""
    problem, name = discretisation.problem, _driver(discretisation)
    return fd.Constant(side.sign * problem.medium(name, side).capacity / problem.density(side))


def gain(discretisation: Discretisation, geometry: Geometry, side: Subdomain) -> Expr:
    """Nitsche's flux into one fluid, k (∂ₙc - λ (c - c_sat)), with an upwind term if that gains mass."""
    k, slope, excess = _held(discretisation, geometry, side)
    inflow = ufl.max_value(_gain_per_mass(discretisation, side) * ufl.cell_avg(geometry.mass_flux), 0)
    return k * slope - (k * nitsche_penalty(discretisation) + inflow) * excess


def adjoint(discretisation: Discretisation, geometry: Geometry, side: Subdomain, test: Expr) -> Expr:
    """-k (c - c_sat) ∂ₙv, which makes Nitsche's method symmetric."""
    k, _, excess = _held(discretisation, geometry, side)
    return side.sign * k * excess * dot(grad(test), geometry.cut.normal)


def _mass_flux(
    discretisation: Discretisation, geometry: Geometry, gains: Callable[[Subdomain], Expr]
) -> Expr:
    """The heat that the fluids lose, over the latent heat; or by diffusion j = -ρ D ∂ₙY / (1 - Y_sat)."""
    problem, change = discretisation.problem, _change(discretisation)
    if change.scalar is None:
        return geometry.field("mass_flux", change.mass_flux)
    if change.latent_heat:
        return -sum(map(gains, change.held_sides)) / fd.Constant(change.latent_heat)
    per_capacity = fd.Constant(problem.density(OUTER) / problem.medium(change.scalar, OUTER).capacity)
    return -per_capacity * gains(OUTER) / (1 - saturation(discretisation, geometry))


def mass_flux(discretisation: Discretisation, geometry: Geometry) -> Expr:
    """For scalars that solve their equations. What the mass carries beyond saturation counts as well."""

    def whole_gain(side: Subdomain) -> Expr:
        *_, excess = _held(discretisation, geometry, side)
        carried = _gain_per_mass(discretisation, side) * geometry.mass_flux * excess
        return gain(discretisation, geometry, side) + carried

    return _mass_flux(discretisation, geometry, whole_gain)


def estimated_gain(discretisation: Discretisation, geometry: Geometry, side: Subdomain) -> Expr:
    """For any scalar: from the difference between saturation and its value a node spacing away."""
    k, slope, excess = _held(discretisation, geometry, side)
    return k * (slope - excess * discretisation.degree / discretisation.sizes.spacing)


def estimated_mass_flux(discretisation: Discretisation, geometry: Geometry) -> Expr:
    return _mass_flux(discretisation, geometry, lambda side: estimated_gain(discretisation, geometry, side))
