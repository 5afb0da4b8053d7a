"""Gives a simulation a new mesh when it needs one."""

import warnings
from collections.abc import Callable
from functools import cached_property

import numpy as np

from ...adapt.cells import AdaptedMesh, CellList
from ...adapt.seams import Seams
from ...adapt.triangulation import Triangulation
from ...adapt.zones import Zone, refined_in
from ...cut.meshes import periodic_shifts
from ...solvers.options import SolverOptions
from ..discrete.discretisation import Discretisation
from ..problem.adapt import Adapt
from ..problem.physics import Field, FlowProblem
from ..state import State
from ..stepping.stepper import Stepper
from . import balance, costs, given
from .fine_zone import FineZone, Path
from .move import moved
from .wakes import wake_zone

#: A mesh is made to last this many times as long as it takes to make it.
LIFETIME = 6.0


class Remesher:
    """All that it must remember is in the state. Every method is collective."""

    def __init__(self, problem: FlowProblem, adapt: Adapt, options: SolverOptions) -> None:
        self._problem, self._adapt, self._options, self._comm = problem, adapt, options, problem.mesh.comm
        self._watched: tuple[Stepper, FineZone] | None = None

    @cached_property
    def _base(self) -> CellList:
        return CellList.of(AdaptedMesh.unrefined(self._problem.mesh), list(self._problem.boundaries))

    @cached_property
    def _seams(self) -> Seams:
        return Seams.of(self._problem.mesh)

    def _refined(self, space: Discretisation, zones: list[Zone], finest: int) -> Triangulation | None:
        """None if it would be too large."""
        limit = costs.most_cells(space, self._adapt.max_unknowns, self._options)
        base = Triangulation.of(self._base, self._seams, self._comm)
        mesh, level = refined_in(zones, base, periodic_shifts(space.mesh), finest, limit)
        return mesh if level == finest else None

    def rough_start(self, space: Discretisation) -> Discretisation:
        """Finds the initial shape level by level, since the base mesh may not show it."""
        for level in range(1, self._adapt.levels + 1):
            level_set = given.nodal_values(space, "the level set", self._problem.level_set, 0.0)
            zones = [
                given.shape_zone(space, level_set, level),
                given.boundary_zone(space, level_set, 0.0, level),
            ]
            if (mesh := self._refined(space, zones, level)) is None:
                break
            space = space.on(mesh.finished(np.ones(len(mesh.splits))))
        return space

    def start(self, rough: Stepper, marked: Field) -> tuple[Stepper, State]:
        """The initial state anew, on the mesh that suits the one that `rough` shows."""
        space, finest = self._next_space(rough, rough.first_state, 0.0, marked)
        stepper = Stepper(space, self._options)
        return stepper, stepper.first_state.with_numbers({"finest_level": finest})

    def _next_space(
        self, stepper: Stepper, state: State, step: float, marked: Field
    ) -> tuple[Discretisation, int]:
        space, time, steps = stepper.space, state.clock.time, LIFETIME * costs.steps_for_a_change(stepper)
        for finest in range(self._adapt.levels, -1, -1):
            path = Path(stepper, finest, step, steps)
            zones = [
                path.zone(may_coarsen=state.clock.steps > 0),
                wake_zone(stepper, finest),
                given.boundary_zone(space, state["level_set"], time, finest),
                *([] if marked is None else [given.marker_zone(space, marked, time, finest)]),
            ]
            if mesh := self._refined(space, zones, finest):
                break
        assert mesh
        if finest < state.numbers.get("finest_level", self._adapt.levels):
            self._warn_of_limit(finest, time)
        return space.on(mesh.finished(balance.weights(mesh, space, path))), finest

    def _warn_of_limit(self, finest: int, time: float) -> None:
        limit = self._adapt.max_unknowns
        cause = (
            f"exceed max_unknowns = {limit:,}" if limit else "not fit in memory; max_unknowns overrides that"
        )
        warnings.warn(
            f"from t = {time:.6g} the mesh has only {finest} of {self._adapt.levels} levels: "
            f"more would {cause}",
            RuntimeWarning,
            stacklevel=2,
        )

    def before_step(
        self, stepper: Stepper, state: State, step: float, mark: Callable[[], Field]
    ) -> tuple[Stepper, State]:
        """For a step of about this length from `state`, which `stepper` shows."""
        finest = int(state.numbers.get("finest_level", self._adapt.levels))
        may_rebalance = self._adapt.rebalance and self._comm.size > 1
        record = balance.Record.among(state.numbers).after(stepper) if may_rebalance else balance.Record()
        if finest and self._fine_zone(stepper).is_left(finest, step):
            space, finest = self._next_space(stepper, state, step, mark())
        elif may_rebalance and record.asks_for_partition(stepper, is_adaptive=self._adapt.levels > 0):
            space = self._rebalanced(stepper, step)
        else:
            return stepper, state.with_numbers(record._asdict()) if may_rebalance else state
        self._watched = None
        stepper.forget_equations()
        numbers = {"finest_level": finest, "mesh_changes": state.numbers.get("mesh_changes", 0) + 1}
        return moved(stepper, state.with_numbers(numbers | balance.Record()._asdict()), space)

    def _fine_zone(self, stepper: Stepper) -> FineZone:
        if self._watched is None or self._watched[0] is not stepper:
            self._watched = stepper, FineZone(stepper)
        return self._watched[1]

    def _rebalanced(self, stepper: Stepper, step: float) -> Discretisation:
        space = stepper.space
        cells = CellList.of(space.adapted, list(self._problem.boundaries))
        mesh = Triangulation.of(cells, self._seams, self._comm)
        path = Path(stepper, self._adapt.levels, step, LIFETIME / 2 * costs.steps_for_a_change(stepper))
        return space.on(mesh.finished(balance.weights(mesh, space, path)))
