"""The pressure operators of the Cahouet–Chabard preconditioner, without their ghost penalty."""

import ufl
from ufl import dot, grad
from ufl.core.expr import Expr

from ..subdomains import PerFluid
from .phases import Instant
from .stabilisation import divergence_mass, ghost_mass, ghost_viscosity

JUMP_PENALTY = 4.0


def viscous_part(now: Instant, p: PerFluid[Expr], q: PerFluid[Expr]) -> ufl.Form:
    """M = (p, q) / 2μ, with the stiffness that the ghost penalty and the divergence's inertia add to μ."""
    form, is_cut = 0, ufl.conditional(now.geometry.cut.interface_density > 0, 1.0, 0.0)
    for side, phase in now.phases.items():
        if now.geometry.solids:
            is_cut = ufl.conditional(phase.side.cut_fraction > 0, 1.0, 0.0)
        ghost = ghost_viscosity(phase) + ghost_mass(now.discretisation, phase) / phase.step
        viscosity = phase.cell_viscosity + is_cut * ghost
        if now.discretisation.has_gravity_waves:
            viscosity += divergence_mass(now.discretisation, phase) / (2 * phase.step)
        form += p[side] * q[side] / (2 * viscosity) * phase.dx
    return form


def inertial_part(now: Instant, p: PerFluid[Expr], q: PerFluid[Expr], densities: PerFluid[Expr]) -> ufl.Form:
    """N = (∇p, ∇q) / ρ, with penalties that join the two fluids and hold p at zero on open boundaries."""
    discretisation, form = now.discretisation, 0
    penalty = JUMP_PENALTY * discretisation.degree / discretisation.sizes.spacing
    if now.nitsche:
        jumps = now.jump(lambda phase: p[phase.subdomain]) * now.jump(lambda phase: q[phase.subdomain])
        form += penalty / sum(densities.values()) * jumps * now.interface
    for side, phase in now.phases.items():
        form += dot(grad(p[side]), grad(q[side])) / densities[side] * phase.dx
        for part in now.boundary_parts(phase):
            if part.is_open:
                form += penalty / densities[side] * p[side] * q[side] * part.measure
    return form
