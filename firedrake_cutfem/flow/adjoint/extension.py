"""The adjoints of the values that a fluid is given where it has no unknowns."""

import numpy as np
from mpi4py import MPI

from ... import backend
from ...cut.geometry.refinement import CoarseRegion
from ...cut.mesh.exchange import Requests
from ...support.roles import Role
from ..fields import SlabFields
from ..interface.extension import VelocityExtension
from ..stepping.slab import Slab
from ..subdomains import INNER, OUTER
from .context import Context


def pull_back_extension(
    context: Context, slab: Slab, extension: VelocityExtension, fields: SlabFields, seeds: SlabFields
) -> None:
    """That of `VelocityExtension.extend`, which has given `fields`. `seeds` change in place."""
    if not (extension.light and extension.blending):
        return
    comm, space, liquid = context.comm, context.discretisation.velocity_space, extension.light.opposite
    front, beyond = extension.front_and_beyond(slab.active_nodes[Role.VELOCITY], liquid)
    ranges = np.cumsum([0, *comm.allgather(len(front))])
    if not ranges[-1]:
        return
    by_velocity = backend.reduce_halo(space, seeds.with_role(Role.VELOCITY)[liquid], MPI.SUM)
    by_velocity[backend.node_counts(space)[0] :] = 0.0
    if not context.discretisation.problem.void:
        velocities = fields.with_role(Role.VELOCITY)
        change = np.vdot(
            by_velocity[beyond], velocities[liquid][beyond] - velocities[extension.light][beyond]
        )
        context.by_blending += comm.allreduce(change) / extension.blending
    by_continued = extension.blending * by_velocity[beyond]
    by_velocity[beyond] -= by_continued

    known = np.column_stack([extension.positions[front], ranges[comm.rank] + np.arange(len(front))])
    near = extension.neighbourhoods(known, int(ranges[-1]), extension.positions[beyond])
    weights = np.einsum("nk,nkr->nr", near.ways, near.fits[near.numbers])
    weights = np.column_stack([weights, 1 - weights.sum(axis=1)])
    sources = np.column_stack([near.rows[near.numbers, :, -1], near.nearest[:, -1]]).astype(int)
    requests = Requests(sources.ravel(), ranges, comm)
    parts = (weights[:, :, None, None] * by_continued[:, None]).reshape(-1, *by_velocity.shape[1:])
    np.add.at(by_velocity, front[requests.asked], requests.forward(parts))


def pull_back_filling(context: Context, slab: Slab, seeds: SlabFields) -> None:
    """That of `Slab.filled_in`. `seeds` change in place."""
    comm, (owned, _) = context.comm, backend.node_counts(context.discretisation.pressure_space)
    pressures = seeds.with_role(Role.PRESSURE)
    if context.discretisation.problem.is_closed:
        total = sum(modes.sum(axis=0) for modes in pressures.values())
        pressures[OUTER][:owned] -= comm.allreduce(total) / comm.allreduce(owned)
    by_jump = 0.0
    for role in (Role.VELOCITY, Role.PRESSURE):
        of_role = seeds.with_role(role)
        for side, modes in of_role.items():
            is_beyond = ~slab.active_nodes[role][side]
            if side.opposite in of_role:
                of_role[side.opposite][is_beyond] += modes[is_beyond]
            if role is Role.PRESSURE:
                by_jump += side.sign * modes[is_beyond].sum(axis=0)
            modes[is_beyond] = 0.0
    swept = np.flatnonzero(slab.swept_nodes(Role.PRESSURE)[:owned])
    by_each = comm.allreduce(by_jump) / max(comm.allreduce(len(swept)), 1)
    for side, modes in pressures.items():
        modes[swept] += by_each if side is INNER else -by_each


def by_unknowns(slab: Slab, seeds: SlabFields) -> np.ndarray:
    """The transpose of `FieldUnknowns.scatter`. It spoils `seeds`."""
    wholes = {}
    for field, part in slab.unknowns.of.items():
        whole = backend.reduce_halo(part.space, seeds[field], MPI.SUM)
        if isinstance(part.region, CoarseRegion):
            nodes = np.flatnonzero(part.active[: backend.node_counts(part.space)[0]])
            halves, whole = whole[nodes] / 2, np.zeros_like(whole)
            np.add.at(whole, part.region.parents[nodes], halves[:, None])
            backend.reduce_halo(part.space, whole, MPI.SUM)
        wholes[field] = whole
    return slab.unknowns.gather(wholes)
