"""The adjoints of the coefficients that follow the flow: those of the stabilisations, and the materials'.

They change a gradient by no more than the discretisation's error, but a Taylor test sees them.
"""

import firedrake as fd
import numpy as np
from mpi4py import MPI

from ... import backend
from ...cut.mesh.meshes import global_max, global_mean, marked_nodes
from ...levelset.adjoint.slopes import slopes
from ..forms import sheets
from ..interface.extension import VelocityExtension, blending
from ..interface.scales import FASTEST_CROSSING, share_of_waves
from ..stepping.material_laws import MaterialLaws
from ..stepping.slab import Slab
from ..stepping.streamlines import upwind_time
from ..subdomains import SIDES, PerFluid
from .context import Context, directions


def _add_to_velocity(context: Context, target: np.ndarray, cells: np.ndarray, local: np.ndarray) -> None:
    """`local` is [cell, node, component], perhaps without the swirl."""
    np.add.at(target[:, : local.shape[2]], context.cell_nodes(cells), local)


def pull_back_wave_share(context: Context, by_velocities: PerFluid[np.ndarray]) -> None:
    """The state that the slab has begun with must be loaded."""
    live, discretisation, comm = context.live, context.discretisation, context.comm
    scales, seed = live.scales, context.sensitivities.take_number(live.materials.wave_share)
    if not (seed and discretisation.has_gravity_waves and (h := scales.node_spacing())):
        return
    rate, densities = (
        1 / scales.crossing_time(live.flow.velocities),
        map(discretisation.problem.density, SIDES),
    )
    arguments = *scales.forces(), *densities, live.materials.total_viscosity, rate
    *by_others, by_viscosity, by_rate = seed * np.array(slopes(lambda *a: share_of_waves(h, *a), *arguments))
    for integral, by_mean in zip(scales.force_integrals, by_others[:2], strict=True):
        context.pull_back_mean(integral, scales.area, by_mean)
    for side, by_density in zip(SIDES, by_others[2:], strict=True):
        context.pull_back_number(discretisation.densities[side], by_density)
        context.by_typical_viscosity[side] += by_viscosity
    if not rate:
        return
    cells, rates = scales.crossing_rates(live.flow.velocities)
    if global_max(rates, comm) / FASTEST_CROSSING > global_mean(rates**4, comm) ** 0.25:
        by_rates = by_rate * context.shares_of_greatest(rates) / FASTEST_CROSSING
    else:
        by_rates = by_rate * (rates / rate) ** 3 / comm.allreduce(len(rates))
    nodes = context.cell_nodes(cells)
    at_nodes = {side: backend.read(velocity)[nodes] for side, velocity in live.flow.velocities.items()}
    by_speeds = by_rates / (nodes.shape[1] * backend.read(discretisation.sizes.spacing)[cells])
    by_mean = by_speeds[:, None, None] * directions(live.materials.interface_velocity(at_nodes))
    for side, local in context.pull_back_interface_velocity(at_nodes, by_mean).items():
        _add_to_velocity(context, by_velocities[side], cells, local)


def pull_back_blending(
    context: Context, slab: Slab, extension: VelocityExtension, by_velocities: PerFluid[np.ndarray]
) -> None:
    """The state that the slab has begun with must be loaded."""
    live, discretisation = context.live, context.discretisation
    if not (gas := discretisation.problem.gas):
        return
    seed = context.by_blending + context.sensitivities.take_number(slab.phases[gas].oseen_blending)
    velocities = {side: backend.read(velocity) for side, velocity in live.flow.velocities.items()}
    extension.choose_blending(live.cut, velocities, live.materials)
    by_speed, *by_materials = seed * np.array(slopes(blending, *extension.measures))
    for k, side in enumerate((gas, gas.opposite)):
        context.pull_back_number(discretisation.densities[side], by_materials[k])
        context.by_typical_viscosity[side] += by_materials[2 + k]
    if by_speed:
        cells = np.flatnonzero(live.cut.cells[: backend.owned_count(discretisation.mesh)])
        nodes, count = context.cell_nodes(cells), context.comm.allreduce(len(cells))
        spacing = backend.read(discretisation.sizes.spacing)[cells] / discretisation.degree
        along = directions(velocities[gas][nodes][..., : discretisation.dimension])
        local = (by_speed * spacing / (count * nodes.shape[1]))[:, None, None] * along
        _add_to_velocity(context, by_velocities[gas], cells, local)


def pull_back_streamline_times(context: Context, slab: Slab) -> None:
    discretisation, sensitivities = context.discretisation, context.sensitivities
    for side, phase in slab.phases.items() if discretisation.problem.inertia else ():
        cells, viscosity = phase.streamline_time.support, slab.materials.viscosities[side]
        seeds = (
            sensitivities.take(phase.streamline_time)[cells] * discretisation.method.convection_stabilisation
        )
        velocities = backend.read(phase.mean_velocity)[context.cell_nodes(cells), : discretisation.dimension]
        density, h = discretisation.problem.density(side), backend.read(discretisation.sizes.spacing)[cells]
        diffusivity = viscosity.in_cells(cells) / density + 0 * h
        by_speed, by_diffusivity = seeds * np.array(
            slopes(
                lambda speed, nu, h=h: upwind_time(speed, h / discretisation.degree, nu, slab.length / 2),
                np.linalg.norm(velocities, axis=2).mean(axis=1),
                diffusivity,
            )
        )
        local = by_speed[:, None, None] / velocities.shape[1] * directions(velocities)
        _add_to_velocity(context, sensitivities.of(phase.mean_velocity), cells, local)
        by_density = context.comm.allreduce(-by_diffusivity @ diffusivity / density)
        context.pull_back_number(discretisation.densities[side], by_density)
        if viscosity.varies:
            sensitivities.of(viscosity.local)[cells] += by_diffusivity / density


def pull_back_viscosities(context: Context, laws: MaterialLaws) -> None:
    """From the means in the cells and the typical values to the fields. `laws` must have set them last."""
    sensitivities, comm = context.sensitivities, context.comm
    for side, evaluators in laws.viscosities.items():
        viscosity = context.live.materials.viscosities[side]
        by_typical, owned = context.by_typical_viscosity.pop(side, 0.0), len(viscosity.is_known)
        seeds = sensitivities.take_whole(viscosity.local)[:owned]
        if not context.discretisation.inputs.appear_in(evaluators[0].integrals.form.form):
            continue
        means, chosen = backend.read(viscosity.local)[:owned], viscosity.is_typical
        by_typical += comm.allreduce(seeds[~viscosity.is_known].sum())
        seeds += chosen * by_typical * viscosity.typical / (means * max(comm.allreduce(chosen.sum()), 1))
        for evaluator in evaluators:  # A cell has the greatest of its means at the slab's times.
            is_greatest = evaluator.means == means[evaluator.cells]
            cells = evaluator.cells[is_greatest]
            multipliers = np.zeros((len(context.live.cut.cells), 4))
            multipliers[cells, 1], seeds[cells] = seeds[cells] / evaluator.volumes[is_greatest], 0.0
            context.gradient(evaluator.integrals.form).add(multipliers)


def _to_greatest(nodes: np.ndarray, values: np.ndarray, seeds: np.ndarray) -> np.ndarray:
    """Pass each cell's seed on to those of its `nodes` that have the greatest of their `values`."""
    is_greatest = values[nodes] == values[nodes].max(axis=1, keepdims=True)
    shares = is_greatest * (seeds / is_greatest.sum(axis=1))[:, None]
    return np.bincount(nodes.ravel(), shares.ravel(), len(values)).astype(float)


def pull_back_thinness(context: Context, slab: Slab, level_sets: list[fd.Function]) -> None:
    """That of `sheets.mark`, which follows the greatest depth around a cell at any of the slab's times."""
    discretisation, sensitivities = context.discretisation, context.sensitivities
    space = discretisation.level_set_space
    nodes = backend.cell_nodes(space)
    for side, phase in slab.phases.items() if sheets.are_stabilised(discretisation) else ():
        if not context.comm.allreduce(len(cells := phase.thinness.support)):
            continue
        scale = sheets.DEPTH * backend.read(discretisation.sizes.spacing)[cells]
        seeds = -sensitivities.take(phase.thinness)[cells] * (backend.read(phase.thinness)[cells] < 1) / scale
        in_time = np.array([side.sign * backend.read(level_set) for level_set in level_sets])
        depths = in_time.max(axis=0)
        around = nodes[marked_nodes(space, nodes[cells])[nodes].any(axis=1)]
        deepest, greatest = depths[around].max(axis=1, keepdims=True), depths.copy()
        np.maximum.at(greatest, around, deepest)
        backend.reduce_halo(space, greatest, MPI.MAX)
        is_source = greatest[around] == deepest
        sums = np.column_stack(
            [
                _to_greatest(nodes[cells], greatest, seeds),
                np.bincount(around[is_source], minlength=len(depths)),
            ]
        )
        by_greatest, sources = backend.reduce_halo(space, sums, MPI.SUM).T
        by_depths = _to_greatest(
            around, depths, (is_source * (by_greatest / sources.clip(1))[around]).sum(axis=1)
        )
        for k, level_set in enumerate(level_sets):
            sensitivities.add(level_set, side.sign * by_depths * (in_time.argmax(axis=0) == k))
