"""The adjoints of the walls' contact angles, and of the pressure beyond an outflow."""

import firedrake as fd
import numpy as np

from ... import backend
from ..discrete.potential import GravityPotential
from ..stepping.outflow import ambient_constant
from ..stepping.slab import Slab
from .context import Context


def pull_back_angles(context: Context, time: float) -> None:
    """From the facets' sines and cosines to the walls' angles, which are the same all along a wall."""
    lines, discretisation = context.live.interface.contact.on_mesh, context.discretisation
    if not lines.varying:
        return
    sine, cosine = (lines.facets.at_facets(backend.read(f)) for f in (lines.sine, lines.cosine))
    by_sine, by_cosine = (
        lines.facets.at_facets(context.sensitivities.take(f)) for f in (lines.sine, lines.cosine)
    )
    by_degrees = np.radians(by_sine * cosine - by_cosine * sine)
    for is_its, wetting in lines.varying:
        for given, is_used in zip(wetting.wall.angle_range, (~lines.advances, lines.advances), strict=True):
            seed = context.comm.allreduce(by_degrees[is_its & is_used].sum())
            angle = discretisation.field("contact_angle", given, fd.Constant(time))
            context.pull_back_number(angle, seed)


def pull_back_ambient_pressure(context: Context, slab: Slab) -> None:
    """Without an interface, the pressure keeps its last value, and so does its sensitivity."""
    if not (ambient := slab.ambient):
        return
    if ambient.size.assemble() > 0:
        seed = context.sensitivities.take_number(ambient_constant(slab.phases))
        context.pull_back_mean(ambient.jump, ambient.size, seed)
    for potential in ambient.potentials:
        if potential.varies and context.discretisation.inputs.appear_in(potential.forms[0].form):
            _pull_back_potential(context, potential)


def _pull_back_potential(context: Context, potential: GravityPotential) -> None:
    """Φ solves a Poisson problem, and then loses the mean of Φ + g·x."""
    sensitivities, unknowns, (load, offset, size) = context.sensitivities, potential.unknowns, potential.forms
    context.pull_back_integral(
        offset, -context.comm.allreduce(sensitivities.of(potential.value).sum()) / size.assemble()
    )
    seeds, multipliers = unknowns.create_vector(), unknowns.create_vector()
    seeds.array[:], multipliers.array[:] = unknowns.pack([sensitivities.take_whole(potential.value)]), 0.0
    potential.solver.solve(seeds, multipliers)
    context.gradient(load).add(unknowns.unpack(multipliers.array_r)[0])
