"""The adjoints at both ends of a run's steps: of the initial state, and of the functions that scripts see."""

from collections.abc import Sequence

import firedrake as fd
import numpy as np
import ufl
from mpi4py import MPI
from ufl.core.expr import Expr

from ... import backend
from ...cut.assembly.forms import CompiledForm
from ...cut.assembly.unknowns import ActiveUnknowns
from ...cut.derivatives.sensitivities import FormGradient
from ...cut.geometry.regions import whole_mesh
from ...cut.mesh.meshes import global_max
from ...support.roles import Role
from ..initial import given_velocity
from ..interface.current import given_level_set
from ..journal import Entry
from ..live import LiveState
from ..state import State
from ..subdomains import INNER, SIDES
from . import boundaries, coefficients
from .context import Context
from .step import pull_back_redistancing


def editable(live: LiveState) -> list[fd.Function]:
    """The functions whose edits a step takes up."""
    return [live.interface.geometry.level_set, *live.flow.velocities.values()]


def visible(live: LiveState) -> list[fd.Function]:
    """The functions that a step sets."""
    return [*editable(live), *live.flow.pair("pressure")]


def _pull_back_interpolation(
    context: Context, expression: Expr, space: fd.FunctionSpace, values: np.ndarray, seeds: np.ndarray
) -> None:
    """`values` are the interpolant's. At a jump, a node goes with the cells that give it its value."""
    if not context.discretisation.inputs.appear_in(expression):
        return
    nodal, (per_volume, nodes) = fd.Function(space, val=values.copy()), backend.sum_over_nodes(space)
    misfit, test = expression - nodal, fd.TestFunction(space)
    round_off = fd.Constant(1e-10 * global_max(abs(values), context.comm))
    is_source = ufl.conditional(ufl.inner(misfit, misfit) <= round_off**2, per_volume, 0)
    everywhere = whole_mesh(space.mesh())
    unknowns, ones = ActiveUnknowns(space, everywhere), fd.Constant(np.ones(space.value_shape))
    (counts,) = unknowns.unpack(
        CompiledForm(is_source * ufl.inner(ones, test) * nodes).assemble(unknowns).array_r
    )
    whole = backend.reduce_halo(space, seeds.reshape(counts.shape).copy(), MPI.SUM)
    form = is_source * ufl.inner(expression, test) * nodes
    FormGradient(form, context.sensitivities, held=[nodal]).add(whole / counts.clip(1))


def _pull_back_void_pressure(context: Context, time: float, seeds: np.ndarray) -> None:
    discretisation, values = context.discretisation, context.live.flow.void_pressure(time)
    given = discretisation.field(
        "the void's pressure", discretisation.problem.void_pressure, fd.Constant(time)
    )
    _pull_back_interpolation(context, given, discretisation.pressure_space, values, seeds)


def pull_back_visible(context: Context, state: State, seeds: Sequence[np.ndarray | None]) -> backend.ByState:
    """The derivatives by `state`, from those by the `visible` functions that hold it."""
    for function, seed in zip(visible(context.live), seeds, strict=True):
        context.sensitivities.add(function, 0.0 if seed is None else seed)
    if has_pressure := any(seed is not None for seed in seeds[-len(SIDES) :]):
        context.live.load(state)
    return by_loaded_state(context, has_pressure)


def _pull_back_pressures(context: Context) -> None:
    """A void's is given, and in a closed domain the fluids' have lost their mean."""
    live, sensitivities = context.live, context.sensitivities
    if void := context.discretisation.problem.void:
        seeds = sensitivities.take(live.flow.function("pressure", void))
        _pull_back_void_pressure(context, live.state.clock.time, seeds)
    if live.flow.moments:
        total = context.comm.allreduce(sum(sensitivities.of(p).sum() for p in live.flow.pair("pressure")))
        context.pull_back_integral(live.flow.moments[1], -total / live.flow.moments[0].assemble())
        coefficients.pull_back_viscosities(context, live.laws)


def by_loaded_state(context: Context, has_pressure: bool) -> backend.ByState:
    """Take all the sensitivities of the objects that hold the loaded state."""
    live, sensitivities, result = context.live, context.sensitivities, backend.ByState()
    if has_pressure:
        _pull_back_pressures(context)
    context.pull_back_cut(live.interface.geometry)
    result["level_set"] = sensitivities.take(live.interface.geometry.level_set)
    for field, function in live.flow.solved.items():
        values = sensitivities.take(function)
        result[field.name] = values.reshape(len(values), -1, 1) * live.basis.at(1.0)
    return result


def pull_back_edits(context: Context, seeds: backend.ByState) -> list[np.ndarray]:
    """Move the derivatives by the `editable` functions out of those by the state that has taken them up."""
    basis, result = context.live.basis, [seeds.pop("level_set")]
    for field in context.discretisation.with_role(Role.VELOCITY):
        result.append(seeds[field.name] @ basis.constant)
        seeds[field.name] -= result[-1][..., None] * basis.at(1.0)
    return result


def pull_back_start(context: Context, entries: Sequence[Entry], seeds: backend.ByState) -> None:
    """That of `LiveState.restart`, whose state must be loaded."""
    live, discretisation, sensitivities = context.live, context.discretisation, context.sensitivities
    geometry, problem, by_pressures = live.interface.geometry, discretisation.problem, {}
    for field in discretisation.flow_fields:
        by_values = seeds[field.name] @ live.basis.constant
        if field.role is Role.PRESSURE:
            by_pressures[field.subdomain] = by_values
        elif (given := given_velocity(discretisation, field)) is not None:
            values = backend.read(live.flow.velocities[field.subdomain])
            _pull_back_interpolation(context, given, discretisation.velocity_space, values, by_values)
    if problem.void:
        _pull_back_void_pressure(context, 0.0, by_pressures[problem.solvent])
    by_jump = context.comm.allreduce(
        sum(
            ((side is INNER) - (problem.void is INNER)) * values.sum()
            for side, values in by_pressures.items()
        )
    )
    if by_jump and problem.has_surface_tension:
        geometry.prepare()
        context.pull_back_mean(live.scales.laplace_integral, live.scales.area, by_jump)
        context.pull_back_curvature(geometry)
        boundaries.pull_back_angles(context, 0.0)
        context.pull_back_cut(geometry)
    given = discretisation.field("level_set", problem.level_set, 0.0)
    if not discretisation.inputs.appear_in(given):
        return
    sensitivities.add(geometry.level_set, seeds["level_set"])
    sensitivities.add(live.interface.band.distance, seeds.get("band_distance", 0.0))
    backend.assign_with_halo(geometry.level_set, entries[0].after.level_sets[0])
    live.unload()
    live.cut.update_cells()
    pull_back_redistancing(context)
    by_interpolant, space = sensitivities.take(geometry.level_set), discretisation.level_set_space
    _pull_back_interpolation(context, given, space, given_level_set(discretisation), by_interpolant)
