"""Gives a simulation a new mesh when it needs one."""

import warnings
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ... import backend
from ...adapt.cells import AdaptedMesh, CellList
from ...adapt.seams import Seams
from ...adapt.triangulation import Triangulation
from ...adapt.zones import Zone, refined_in
from ...cut.mesh.meshes import periodic_shifts
from ...solvers.options import SolverOptions
from ..discrete.discretisation import Discretisation
from ..problem.adapt import Adapt
from ..problem.physics import FlowProblem
from ..problem.transported import Field
from ..state import State
from ..stepping.stepper import Stepper
from . import balance, costs, given
from .fine_zone import FineZone, Path
from .move import moved
from .wakes import wake_zone

#: A mesh is made to last this many times as long as it takes to make it.
LIFETIME = 6.0


class Plan(NamedTuple):
    """The next mesh, before it is partitioned."""

    mesh: Triangulation
    path: Path
    finest: int
    #: What the state must remember of it.
    numbers: dict[str, float]

    def discretisation(self, like: Discretisation) -> Discretisation:
        return like.on(self.mesh.finished(balance.weights(self.mesh, like, self.path)))


class Remesher:
    """All that it must remember is in the state. Every method is collective."""

    def __init__(self, problem: FlowProblem, adapt: Adapt, options: SolverOptions) -> None:
        self._problem, self._adapt, self._options, self._comm = problem, adapt, options, problem.mesh.comm
        self._watched: tuple[Stepper, FineZone] | None = None
        self._may_rebalance = adapt.rebalance and self._comm.size > 1
        with options.inserted():
            if self._may_rebalance and not backend.partitioner_takes_weights():
                self._may_rebalance = False
                warnings.warn(
                    "PETSc's partitioner takes no weights, so the work on the interface is not rebalanced; "
                    "use PT-Scotch or ParMETIS, or set adapt.rebalance to false",
                    RuntimeWarning,
                    stacklevel=3,
                )

    @cached_property
    def _base(self) -> CellList:
        return CellList.of(AdaptedMesh.unrefined(self._problem.mesh), list(self._problem.boundaries))

    @cached_property
    def _seams(self) -> Seams:
        return Seams.of(self._problem.mesh)

    def _most_cells(self, space: Discretisation) -> int:
        return costs.most_cells(space, self._adapt.max_unknowns, self._options)

    def _refined(self, space: Discretisation, zones: list[Zone], finest: int) -> Triangulation | None:
        """None if it would be too large."""
        base = Triangulation.of(self._base, self._seams, self._comm)
        mesh, level = refined_in(zones, base, periodic_shifts(space.mesh), finest, self._most_cells(space))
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
        plan = self._plan(rough, rough.first_state, 0.0, marked)
        stepper = Stepper(plan.discretisation(rough.space), self._options)
        return stepper, stepper.first_state.with_numbers(plan.numbers)

    def _plan(self, stepper: Stepper, state: State, step: float, marked: Field) -> Plan:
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
        numbers: dict[str, float] = {"finest_level": finest}
        if finest < self._adapt.levels:
            numbers |= {"cell_limit": self._most_cells(space), "next_attempt": state.clock.steps + steps}
        return Plan(mesh, path, finest, numbers)

    def _may_regain_levels(self, state: State) -> bool:
        """Whether to try for the lost levels: once the limit has risen, and after each lifetime of a mesh."""
        is_due = state.clock.steps >= state.numbers.get("next_attempt", 0)
        return is_due or self._most_cells(state.space) > state.numbers.get("cell_limit", 0)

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
        record = balance.Record()
        if self._may_rebalance:
            record = balance.Record.among(state.numbers).after(stepper)
            state = state.with_numbers(record._asdict())
        space = None
        must_move = finest and self._fine_zone(stepper).is_left(finest, step)
        if must_move or (finest < self._adapt.levels and self._may_regain_levels(state)):
            plan = self._plan(stepper, state, step, mark())
            if must_move or plan.finest != finest:
                space = plan.discretisation(stepper.space)
            state = state.with_numbers(plan.numbers)
            del plan
        if space is None and record.asks_for_partition(stepper, is_adaptive=self._adapt.levels > 0):
            space = self._rebalanced(stepper, step)
        if space is None:
            return stepper, state
        self._watched = None
        stepper.forget_equations()
        numbers = {"mesh_changes": state.numbers.get("mesh_changes", 0) + 1}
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
