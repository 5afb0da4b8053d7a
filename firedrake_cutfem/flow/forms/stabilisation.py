"""The ghost penalties, which tie a fluid's unknowns in swept cells to those of their neighbours."""

import firedrake as fd
import ufl
from ufl.core.expr import Expr

from ...cut.geometry.regions import Region
from ...cut.geometry.weights import cellwise_weight
from ..discrete.discretisation import Discretisation
from ..interface.geometry import Geometry
from ..problem.laws import quantities_in
from ..subdomains import SIDES, Subdomain
from .phases import SlabPhase

# B. Schott, W. A. Wall, Comput. Methods Appl. Mech. Engrg. 276 (2014).
CONVECTIVE_SHARE, TRANSIENT_SHARE = 1 / 6, 1 / 12
CAPILLARY_SHARE, DAMPED_REYNOLDS_NUMBER = 0.1, 16.0
SLIVER_PENALTY, LEAST_CONTRAST = 0.55, 0.05
#: C_u at a film between two bodies, whose sides share their unknowns.
FILM_PENALTY = 3.0
#: C_u at a wall, for Taylor–Hood. A thin layer along it is a chain of slivers, far from any whole cell.
WALL_PENALTY = 1.0
#: The capillary numbers up to which the whole of that penalty is needed.
SLOW_ON_PLANAR_CUTS, SLOW_ON_CURVED_CUTS = 0.1, 0.01


def cell_diffusivity(discretisation: Discretisation, velocity: Expr, step: Expr) -> Expr:
    """h (|u| / 6 + h / 12Δt): a diffusivity as strong as convection and change are on the scale of a cell."""
    h, crossing = (
        discretisation.sizes.spacing / discretisation.degree,
        discretisation.coordinates.in_plane(velocity),
    )
    return h * (CONVECTIVE_SHARE * ufl.sqrt(ufl.dot(crossing, crossing)) + TRANSIENT_SHARE * h / step)


def inertial_viscosity(
    discretisation: Discretisation, density: Expr, velocity: Expr, step: Expr
) -> Expr | int:
    """ρ h (|u| / 6 + h / 12Δt)."""
    if not discretisation.has_inertial_penalties:
        return 0
    return density * cell_diffusivity(discretisation, velocity, step)


def _surface_tension(discretisation: Discretisation, geometry: Geometry) -> Expr:
    """|σ|, also in the cells beside the interface."""
    if quantities_in(discretisation.problem.surface_tension):
        return abs(geometry.materials.greatest_tension)
    return abs(geometry.field("surface_tension", discretisation.problem.surface_tension))


def _total_viscosity(geometry: Geometry) -> Expr:
    return sum(viscosity.local for viscosity in geometry.materials.viscosities.values())


def capillary_viscosity(discretisation: Discretisation, density: Expr, end: Geometry) -> Expr | int:
    """ρ max(h c - 16ν, 0), with the speed c of the shortest capillary waves and ν = (μ₁ + μ₂) / (ρ₁ + ρ₂).

    Where viscosity does not damp these waves, they would grow in the cells that hold little fluid.
    """
    if not discretisation.has_inertial_penalties:
        return 0
    problem, h = discretisation.problem, discretisation.sizes.spacing / discretisation.degree
    both_densities = fd.Constant(sum(map(problem.density, SIDES)))
    diffusivity = _total_viscosity(end) / both_densities
    wave_speed = ufl.sqrt(ufl.pi * _surface_tension(discretisation, end) / (both_densities * h))
    return density * ufl.max_value(h * wave_speed - DAMPED_REYNOLDS_NUMBER * diffusivity, 0)


def padded_weight(discretisation: Discretisation) -> Expr | int:
    """The axisymmetric weight, kept away from zero so that the cells on the axis are stabilised too."""
    return (
        discretisation.coordinates.weight + ufl.pi * discretisation.sizes.spacing
        if discretisation.problem.axisymmetric
        else 1
    )


def sliver_penalty(
    discretisation: Discretisation, viscosity: Expr, velocity: Expr, end: Geometry
) -> Expr | int:
    """The least C_u with which surface tension does not wrinkle the interface.

    The more viscous fluid bears the force, so its slivers must be about as stiff as whole cells. A fast flow
    carries wrinkles away before they grow.
    """
    if discretisation.method.ghost_scaling == "viscous" or discretisation.problem.curvature is not None:
        return 0
    velocity = discretisation.coordinates.in_plane(velocity)
    total = _total_viscosity(end)
    penalty = (
        SLIVER_PENALTY * discretisation.degree * ufl.max_value(2 * viscosity / total - 1, LEAST_CONTRAST)
    )
    slow = (
        (SLOW_ON_PLANAR_CUTS if discretisation.degree == 1 else SLOW_ON_CURVED_CUTS)
        * _surface_tension(discretisation, end)
        / total
    )
    return penalty * ufl.min_value(slow**2 / (ufl.dot(velocity, velocity) + 1e-300), 1)


def _ghost_penalty(discretisation: Discretisation, geometry: Geometry) -> Expr:
    constant = fd.Constant(discretisation.method.velocity_ghost_penalty)
    if discretisation.degree == 1 or discretisation.method.ghost_scaling == "viscous":
        return constant
    return ufl.max_value(constant, WALL_PENALTY * geometry.contact.at_wall)


def slab_phase(
    discretisation: Discretisation, side: Subdomain, region: Region, step: Expr, end: Geometry
) -> SlabPhase:
    """A fluid with its stabilisations' coefficients. The caller sets the functions that these depend on."""
    density, viscosity = (
        fd.Constant(discretisation.problem.density(side)),
        end.materials.viscosities[side].local,
    )
    velocity = fd.Function(discretisation.velocity_space)
    return SlabPhase(
        subdomain=side,
        density=density,
        cell_viscosity=viscosity,
        region=region,
        mean_velocity=velocity,
        effective_viscosity=viscosity + inertial_viscosity(discretisation, density, velocity, step),
        capillary_viscosity=capillary_viscosity(discretisation, density, end),
        sliver_penalty=ufl.max_value(
            sliver_penalty(discretisation, viscosity, velocity, end), FILM_PENALTY * end.films.indicator
        ),
        ghost_penalty=_ghost_penalty(discretisation, end),
        oseen_blending=fd.Constant(0.0),
        step=step,
        streamline_time=cellwise_weight(discretisation.mesh),
        thinness=cellwise_weight(discretisation.mesh),
        ambient_pressure=fd.Constant(0.0),
    )


def ghost_viscosity(phase: SlabPhase) -> Expr:
    """What stands for C_u μ."""
    constant = phase.ghost_penalty
    top_up = ufl.max_value(phase.sliver_penalty - constant, 0) * phase.cell_viscosity
    return constant * phase.effective_viscosity + CAPILLARY_SHARE * phase.capillary_viscosity + top_up


def velocity_ghost_scale(discretisation: Discretisation, phase: SlabPhase, length: float) -> Expr:
    """The factor of C_u μ h ([∂ₙu], [∂ₙv]), which goes on with higher derivatives to the element's degree.

    The cut-dependent weights need only h³ in place of h, in units of `length`.
    """
    scale = ghost_viscosity(phase) * padded_weight(discretisation)
    return (
        scale * (discretisation.sizes.spacing / fd.Constant(length)) ** 2
        if discretisation.method.weights == "cut"
        else scale
    )


def pressure_ghost_scale(discretisation: Discretisation, phase: SlabPhase) -> Expr:
    """The factor of C_p h³/μ ([∂ₙp], [∂ₙq]), with the h of the pressure mesh."""
    constant = fd.Constant(discretisation.method.pressure_ghost_penalty * discretisation.pressure_spacing**3)
    return (
        constant * discretisation.sizes.spacing**2 / phase.effective_viscosity * padded_weight(discretisation)
    )
