"""The ghost penalties, which tie a fluid's unknowns in swept cells to those of their neighbours."""

import firedrake as fd
import ufl
from ufl.core.expr import Expr

from ...cut.geometry.regions import Region
from ...cut.geometry.weights import cellwise_weight
from ..discrete.discretisation import Discretisation
from ..interface.geometry import Geometry
from ..problem.laws import quantities_in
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


def inertial_viscosity(space: Discretisation, density: Expr, velocity: Expr, step: Expr) -> Expr | int:
    """ρ h (|u| / 6 + h / 12Δt)."""
    if not space.has_inertial_penalties:
        return 0
    h, speed = space.sizes.spacing / space.degree, ufl.sqrt(ufl.dot(velocity, velocity))
    return density * h * (CONVECTIVE_SHARE * speed + TRANSIENT_SHARE * h / step)


def _surface_tension(space: Discretisation, geometry: Geometry) -> Expr:
    """|σ|, also in the cells beside the interface."""
    if quantities_in(space.problem.surface_tension):
        return geometry.materials.greatest_tension
    return abs(geometry.field("surface_tension", space.problem.surface_tension))


def _total_viscosity(geometry: Geometry) -> Expr:
    outer, inner = geometry.materials.viscosities
    return outer.local + inner.local


def capillary_viscosity(space: Discretisation, density: Expr, end: Geometry) -> Expr | int:
    """ρ max(h c - 16ν, 0), with the speed c of the shortest capillary waves and ν = (μ₁ + μ₂) / (ρ₁ + ρ₂).

    Where viscosity does not damp these waves, they would grow in the cells that hold little fluid.
    """
    if not space.has_inertial_penalties:
        return 0
    problem, h = space.problem, space.sizes.spacing / space.degree
    both_densities = fd.Constant(problem.outer.density + problem.inner.density)
    diffusivity = _total_viscosity(end) / both_densities
    wave_speed = ufl.sqrt(ufl.pi * _surface_tension(space, end) / (both_densities * h))
    return density * ufl.max_value(h * wave_speed - DAMPED_REYNOLDS_NUMBER * diffusivity, 0)


def padded_ring(space: Discretisation) -> Expr | int:
    """Kept away from zero, so that the cells on the axis are stabilised too."""
    return space.ring + ufl.pi * space.sizes.spacing if space.problem.axisymmetric else 1


def sliver_penalty(space: Discretisation, viscosity: Expr, velocity: Expr, end: Geometry) -> Expr | int:
    """The least C_u with which surface tension does not wrinkle the interface.

    The more viscous fluid bears the force, so its slivers must be about as stiff as whole cells. A fast flow
    carries wrinkles away before they grow.
    """
    problem = space.problem
    if (
        space.method.ghost_scaling == "viscous"
        or not problem.has_surface_tension
        or problem.curvature is not None
    ):
        return 0
    total = _total_viscosity(end)
    penalty = SLIVER_PENALTY * space.degree * ufl.max_value(2 * viscosity / total - 1, LEAST_CONTRAST)
    slow = (
        (SLOW_ON_PLANAR_CUTS if space.degree == 1 else SLOW_ON_CURVED_CUTS)
        * _surface_tension(space, end)
        / total
    )
    return penalty * ufl.min_value(slow**2 / (ufl.dot(velocity, velocity) + 1e-300), 1)


def _ghost_penalty(space: Discretisation, geometry: Geometry) -> Expr:
    constant = fd.Constant(space.method.velocity_ghost_penalty)
    if space.degree == 1 or space.method.ghost_scaling == "viscous":
        return constant
    return ufl.max_value(constant, WALL_PENALTY * geometry.contact.at_wall)


def slab_phase(space: Discretisation, index: int, region: Region, step: Expr, end: Geometry) -> SlabPhase:
    """A fluid with its stabilisations' coefficients. The caller sets the functions that these depend on."""
    density, viscosity = (
        fd.Constant(space.problem.fluids[index].density),
        end.materials.viscosities[index].local,
    )
    velocity = fd.Function(space.velocity_space)
    return SlabPhase(
        index,
        density,
        viscosity,
        region,
        space.pressure_region(region),
        velocity,
        viscosity + inertial_viscosity(space, density, velocity, step),
        capillary_viscosity(space, density, end),
        ufl.max_value(sliver_penalty(space, viscosity, velocity, end), FILM_PENALTY * end.films.indicator),
        _ghost_penalty(space, end),
        fd.Constant(0.0) if index == space.problem.light_fluid else None,
        step,
        cellwise_weight(space.mesh),
        cellwise_weight(space.mesh),
        fd.Constant(0.0),
    )


def ghost_viscosity(space: Discretisation, phase: SlabPhase) -> Expr:
    """What stands for C_u μ."""
    constant = phase.ghost_penalty
    top_up = ufl.max_value(phase.sliver_penalty - constant, 0) * phase.viscosity
    return constant * phase.effective_viscosity + CAPILLARY_SHARE * phase.capillary_viscosity + top_up


def velocity_ghost_penalty(
    space: Discretisation, phase: SlabPhase, u: Expr, v: Expr, length: float
) -> ufl.Form:
    """C_u μ h ([∂ₙu], [∂ₙv]), with higher derivatives to the element's degree.

    The cut-dependent weights need only h³ in place of h, in units of `length`.
    """
    scale = ghost_viscosity(space, phase) * padded_ring(space)
    if space.method.weights == "cut":
        scale *= (space.sizes.spacing / fd.Constant(length)) ** 2
    return phase.region.ghost_penalty(u, v, scale)


def pressure_ghost_penalty(space: Discretisation, phase: SlabPhase, p: Expr, q: Expr) -> ufl.Form:
    """C_p h³/μ ([∂ₙp], [∂ₙq]), with the h of the pressure mesh."""
    constant = fd.Constant(space.method.pressure_ghost_penalty * space.pressure_spacing**3)
    scale = constant * space.sizes.spacing**2 / phase.effective_viscosity * padded_ring(space)
    return phase.pressure_region.ghost_penalty(p, q, scale)
