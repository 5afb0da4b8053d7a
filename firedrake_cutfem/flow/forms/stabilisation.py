"""The ghost penalties, which tie a fluid's unknowns in swept cells to those of their neighbours."""

import firedrake as fd
import ufl
from ufl.core.expr import Expr

from ...cut.geometry.regions import Region
from ...cut.geometry.weights import cellwise_weight
from ..discrete.discretisation import Discretisation
from ..interface.geometry import Geometry
from ..problem.laws import quantities_in
from ..subdomains import Subdomain
from .phases import SlabPhase

# B. Schott, W. A. Wall, Comput. Methods Appl. Mech. Engrg. 276 (2014).
CONVECTIVE_SHARE, TRANSIENT_SHARE = 1 / 6, 1 / 12
CAPILLARY_SHARE, DAMPED_REYNOLDS_NUMBER = 0.1, 16.0
SLIVER_PENALTY, LEAST_CONTRAST, LIKE_FLUIDS_SHARE = 0.55, 0.05, 0.6
#: C_u at a film between two bodies, whose sides share their unknowns, and at a contact line on a solid,
#: whose cells hold slivers of both fluids.
FILM_PENALTY = 3.0
#: C_u at a wall, for Taylor–Hood. A thin layer along it is a chain of slivers, far from any whole cell.
WALL_PENALTY = 1.0
#: The same at a solid's corners, which put more wall into a cell than a smooth surface does.
CORNER_PENALTY = 0.1
#: The capillary numbers up to which the whole of that penalty is needed.
SLOW_ON_PLANAR_CUTS, SLOW_ON_CURVED_CUTS = 0.1, 0.01
#: The strength of the penalties that keep a gravity wave free of noise, over the wave share.
WAVE_PENALTY = 2.0


def _node_spacing(discretisation: Discretisation) -> Expr:
    return discretisation.sizes.spacing / discretisation.degree


def convective_diffusivity(discretisation: Discretisation, velocity: Expr) -> Expr:
    crossing = discretisation.coordinates.in_plane(velocity)
    return CONVECTIVE_SHARE * _node_spacing(discretisation) * ufl.sqrt(ufl.dot(crossing, crossing))


def cell_diffusivity(discretisation: Discretisation, velocity: Expr, step: Expr) -> Expr:
    """h (|u| / 6 + h / 12Δt): a diffusivity as strong as convection and change are on the scale of a cell."""
    transient = TRANSIENT_SHARE * _node_spacing(discretisation) ** 2 / step
    return convective_diffusivity(discretisation, velocity) + transient


def _surface_tension(discretisation: Discretisation, geometry: Geometry) -> Expr:
    """|σ|, also in the cells beside the interface."""
    if quantities_in(discretisation.problem.surface_tension):
        return abs(geometry.materials.greatest_tension)
    return abs(geometry.field("surface_tension", discretisation.problem.surface_tension))


def _total_viscosity(geometry: Geometry) -> Expr:
    return sum(viscosity.local for viscosity in geometry.materials.viscosities.values())


def _capillary_speed(discretisation: Discretisation, end: Geometry) -> Expr:
    inertia = discretisation.density_sum() * _node_spacing(discretisation)
    return ufl.sqrt(ufl.pi * _surface_tension(discretisation, end) / inertia)


def capillary_viscosity(discretisation: Discretisation, density: Expr, end: Geometry) -> Expr | int:
    """ρ max(h c - 16ν, 0), with the speed c of the shortest capillary waves and ν = (μ₁ + μ₂) / (ρ₁ + ρ₂).

    Where viscosity does not damp these waves, they would grow in steps in which they cross a cell.
    """
    if not discretisation.has_inertial_penalties:
        return 0
    diffusivity = _total_viscosity(end) / discretisation.density_sum()
    wave_diffusivity = _node_spacing(discretisation) * _capillary_speed(discretisation, end)
    return density * ufl.max_value(wave_diffusivity - DAMPED_REYNOLDS_NUMBER * diffusivity, 0)


def _capillary_ghost_share(discretisation: Discretisation, step: Expr, end: Geometry) -> Expr:
    """It falls as the square of the shortest waves' Courant number, since it damps longer waves too."""
    courant_number = _capillary_speed(discretisation, end) * step / _node_spacing(discretisation)
    return CAPILLARY_SHARE * ufl.min_value(courant_number, 1) ** 2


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
    carries wrinkles away before they grow. Like fluids wrinkle only in long steps, but on a solid that sets a
    drop moving. So with solids they share the penalty, though it damps capillary waves a little.
    """
    if discretisation.method.ghost_scaling == "viscous" or discretisation.problem.curvature is not None:
        return 0
    velocity = discretisation.coordinates.in_plane(velocity)
    total = _total_viscosity(end)
    contrast = 2 * viscosity / total - 1
    share = ufl.max_value(contrast, LEAST_CONTRAST)
    if discretisation.problem.solids:
        share = ufl.max_value(share, LIKE_FLUIDS_SHARE - abs(contrast))
    penalty = SLIVER_PENALTY * discretisation.degree * share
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
    for solid in geometry.solids:
        constant = ufl.max_value(constant, CORNER_PENALTY * solid.smooth_normal.corner_share)
    return ufl.max_value(constant, WALL_PENALTY * geometry.contact.at_wall)


def _at_films_and_solids(geometry: Geometry) -> Expr:
    at_solids = geometry.contact.at_solids
    return (
        geometry.films.indicator if at_solids is None else ufl.max_value(geometry.films.indicator, at_solids)
    )


def slab_phase(
    discretisation: Discretisation, side: Subdomain, region: Region, step: Expr, end: Geometry
) -> SlabPhase:
    """A fluid with its stabilisations' coefficients. The caller sets the functions that these depend on."""
    density, viscosity = (
        discretisation.densities[side],
        end.materials.viscosities[side].local,
    )
    velocity = fd.Function(discretisation.velocity_space)
    inertia = density if discretisation.has_inertial_penalties else 0
    return SlabPhase(
        subdomain=side,
        density=density,
        cell_viscosity=viscosity,
        region=region,
        mean_velocity=velocity,
        effective_viscosity=viscosity + inertia * cell_diffusivity(discretisation, velocity, step),
        steady_viscosity=viscosity + inertia * convective_diffusivity(discretisation, velocity),
        capillary_viscosity=capillary_viscosity(discretisation, density, end),
        capillary_ghost_share=_capillary_ghost_share(discretisation, step, end),
        sliver_penalty=ufl.max_value(
            sliver_penalty(discretisation, viscosity, velocity, end), FILM_PENALTY * _at_films_and_solids(end)
        ),
        wave_share=end.materials.wave_share,
        ghost_penalty=_ghost_penalty(discretisation, end),
        oseen_blending=fd.Constant(0.0),
        step=step,
        penalty_factor=fd.Constant(1.0),
        streamline_time=cellwise_weight(discretisation.mesh),
        thinness=cellwise_weight(discretisation.mesh),
        splintered=cellwise_weight(discretisation.mesh),
        ambient_pressure=fd.Constant(0.0),
        anchors=cellwise_weight(discretisation.mesh),
    )


def ghost_viscosity(phase: SlabPhase) -> Expr:
    """What stands for C_u μ."""
    constant = phase.ghost_penalty
    top_up = ufl.max_value(phase.sliver_penalty - constant, 0) * phase.cell_viscosity
    capillary = phase.capillary_ghost_share * phase.capillary_viscosity
    return constant * phase.steady_viscosity + capillary + top_up


def ghost_mass(discretisation: Discretisation, phase: SlabPhase) -> Expr | int:
    """C_u ρh²/12, in place of C_u μ in a penalty on the acceleration.

    It gives slivers inertia. On the velocity itself it would need the factor 1/Δt, and would damp a wave the
    more, the shorter the steps are.
    """
    if not discretisation.has_inertial_penalties:
        return 0
    return phase.ghost_penalty * TRANSIENT_SHARE * phase.density * _node_spacing(discretisation) ** 2


def _wave_inertia(discretisation: Discretisation, phase: SlabPhase) -> Expr:
    """2W ρH², with the wave share W and the size H of the pressure mesh."""
    size = discretisation.pressure_spacing * discretisation.sizes.spacing
    return WAVE_PENALTY * phase.wave_share * phase.density * size**2


def divergence_mass(discretisation: Discretisation, phase: SlabPhase) -> Expr:
    """The factor of (∇·∂ₜu, ∇·v). Tetrahedra have more divergences for each unknown, and lock sooner."""
    return _wave_inertia(discretisation, phase) / (discretisation.dimension - 1) ** 2


def _facet_factor(discretisation: Discretisation, length: float) -> Expr | int:
    """The cut-dependent weights need only h³ in place of h, in units of `length`."""
    weight = padded_weight(discretisation)
    if discretisation.method.weights != "cut":
        return weight
    return weight * (discretisation.sizes.spacing / fd.Constant(length)) ** 2


def velocity_ghost_scale(discretisation: Discretisation, phase: SlabPhase, length: float) -> Expr:
    """The factor of C_u μ h ([∂ₙu], [∂ₙv]), which goes on with higher derivatives to the element's degree."""
    return ghost_viscosity(phase) * _facet_factor(discretisation, length)


def ghost_mass_scale(discretisation: Discretisation, phase: SlabPhase, length: float) -> Expr:
    """The same factor for ∂ₜu in place of u."""
    return ghost_mass(discretisation, phase) * _facet_factor(discretisation, length)


def pressure_ghost_scale(discretisation: Discretisation, phase: SlabPhase) -> Expr:
    """The factor of C_p h³/μ ([∂ₙp], [∂ₙq]), with the h of the pressure mesh.

    This penalty lets a wave's pressure drive a flux, and so drains the wave. Hence μ grows by 2W ρH²/Δt.
    """
    ratio, spacing, resistance = (
        discretisation.pressure_spacing,
        discretisation.sizes.spacing,
        phase.effective_viscosity,
    )
    if discretisation.has_gravity_waves:
        resistance = resistance + _wave_inertia(discretisation, phase) / phase.step
    constant = fd.Constant(discretisation.method.pressure_ghost_penalty * ratio**3)
    return constant * spacing**2 / resistance * padded_weight(discretisation)
