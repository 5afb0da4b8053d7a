"""Gives a simulation a new mesh when it needs one."""

import warnings
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ... import backend
from ...adapt.cells import AdaptedMesh, CellList
from ...adapt.partition import Loads
from ...adapt.seams import Seams
from ...adapt.triangulation import Triangulation
from ...adapt.zones import Zone, refined_in
from ...cut.mesh.meshes import periodic_shifts
from ...solvers.options import SolverOptions
from ..discrete.discretisation import Discretisation
from ..live import LiveState
from ..problem.adapt import Adapt
from ..problem.physics import FlowProblem
from ..problem.transported import Field
from ..solids.shapes import SolidShape
from ..state import State
from . import balance, costs, given
from .fine_zone import LONGEST_LEAD, FineZone, Path
from .partition import balanced_at_start, is_balanced_at_start, loads_for
from .wakes import lacks_cells, wake_zone

#: A mesh is made to last this many times as long as it takes to make it.
LIFETIME = 6.0


def _partitioned(
    mesh: Triangulation, path: Path, like: Discretisation, is_fixed: bool = False
) -> Discretisation:
    if mesh.comm.size == 1:
        return like.on(mesh.finished(None))
    return like.on(
        mesh.finished(loads_for(mesh, path.traffic(), like.problem, like.pressure_spacing, is_fixed))
    )


class Plan(NamedTuple):
    """The next mesh, before it is partitioned."""

    mesh: Triangulation
    path: Path
    finest: int
    #: What the state must remember of it.
    numbers: dict[str, float]

    def discretisation(self, like: Discretisation) -> Discretisation:
        return _partitioned(self.mesh, self.path, like)


class Remesher:
    """All that it must remember is in the state. Every method is collective."""

    def __init__(self, problem: FlowProblem, adapt: Adapt, options: SolverOptions) -> None:
        self._problem, self._adapt, self._options, self._comm = problem, adapt, options, problem.mesh.comm
        #: However flat the interface is, the layer that drives a phase change needs its cells.
        self._has_layer = bool(problem.phase_change and problem.phase_change.scalar)
        self._watched: tuple[LiveState, FineZone] | None = None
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

    def _most_cells(self, discretisation: Discretisation) -> int:
        return costs.most_cells(discretisation, self._adapt.max_unknowns, self._options)

    def _refined(
        self, discretisation: Discretisation, zones: list[Zone], finest: int
    ) -> Triangulation | None:
        """None if it would be too large."""
        base = Triangulation.of(self._base, self._seams, self._comm)
        mesh, level = refined_in(
            zones, base, periodic_shifts(discretisation.mesh), finest, self._most_cells(discretisation)
        )
        return mesh if level == finest else None

    def fixed_start(self, base: Discretisation) -> Discretisation:
        """Without levels, the problem's own mesh, or else that mesh in a better partition."""
        if self._may_rebalance and not is_balanced_at_start(self._problem):
            return base.on(balanced_at_start(self._problem, base.method))
        return base

    def rough_start(self, discretisation: Discretisation) -> Discretisation:
        """Finds the initial shape level by level, since the base mesh may not show it."""
        for level in range(1, self._adapt.levels + 1):
            level_set = given.nodal_values(discretisation, "the level set", self._problem.level_set, 0.0)
            solids = [SolidShape(discretisation, name).as_given() for name in self._problem.solids]
            zones = [
                *(given.shape_zone(discretisation, values, level) for values in (level_set, *solids)),
                given.boundary_zone(discretisation, level_set, 0.0, level),
                *given.region_zones(discretisation, self._adapt, level),
            ]
            if (mesh := self._refined(discretisation, zones, level)) is None:
                break
            discretisation = discretisation.on(mesh.finished(Loads(np.ones(len(mesh.splits)))))
        return discretisation

    def start(self, rough: LiveState, marked: Field) -> tuple[LiveState, State]:
        """Make the initial state anew, on the mesh that suits the one that `rough` holds."""
        plan = self._plan(rough, rough.state, 0.0, marked)
        live = LiveState(plan.discretisation(rough.discretisation))
        return live, live.state.with_numbers(plan.numbers)

    def _plan(self, live: LiveState, state: State, step: float, marked: Field) -> Plan:
        discretisation, time, steps = (
            live.discretisation,
            state.clock.time,
            LIFETIME * costs.steps_for_a_change(live),
        )
        for finest in range(self._adapt.levels, -1, -1):
            path = Path(live, self._adapt, finest, step, steps)
            zones = [
                path.zone(may_coarsen=state.clock.steps > 0 and not self._has_layer),
                wake_zone(live, min(finest, self._adapt.least_level)),
                *given.region_zones(discretisation, self._adapt, finest),
                given.boundary_zone(discretisation, state["level_set"], time, finest),
                *([] if marked is None else [given.marker_zone(discretisation, marked, time, finest)]),
            ]
            if mesh := self._refined(discretisation, zones, finest):
                break
        assert mesh
        if finest < state.numbers.get("finest_level", self._adapt.levels):
            self._warn_of_limit(finest, time)
        numbers: dict[str, float] = {"finest_level": finest}
        if finest < self._adapt.levels:
            numbers |= {
                "cell_limit": self._most_cells(discretisation),
                "next_attempt": state.clock.steps + steps,
            }
        return Plan(mesh, path, finest, numbers)

    def _may_regain_levels(self, state: State) -> bool:
        """Whether to try for the lost levels: once the limit has risen, and after each lifetime of a mesh."""
        is_due = state.clock.steps >= state.numbers.get("next_attempt", 0)
        return is_due or self._most_cells(state.discretisation) > state.numbers.get("cell_limit", 0)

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

    def review(
        self, live: LiveState, state: State, step: float, mark: Callable[[], Field]
    ) -> tuple[State, Discretisation | None]:
        """Decide whether a step of about this length needs a new mesh. `live` must hold `state`.

        Returns the state with what it must remember of the decision, and the new mesh if there is one.
        """
        finest = int(state.numbers.get("finest_level", self._adapt.levels))
        record = balance.Record()
        if self._may_rebalance:
            record = balance.Record.among(state.numbers).after(live)
            state = state.with_numbers(record._asdict())
        discretisation = None
        must_move = finest and self._fine_zone(live).is_left(self._adapt, finest, step)
        if not must_move and (wake_level := min(finest, self._adapt.least_level)):
            state, must_move = self._review_wakes(live, state, wake_level)
        if must_move or (finest < self._adapt.levels and self._may_regain_levels(state)):
            plan = self._plan(live, state, step, mark())
            if must_move or plan.finest != finest:
                discretisation = plan.discretisation(live.discretisation)
            state = state.with_numbers(plan.numbers)
            del plan
        if discretisation is None and record.asks_for_partition(live, is_adaptive=self._adapt.levels > 0):
            discretisation = self._rebalanced(live, step)
        if discretisation is None:
            return state, None
        self._watched = None
        numbers = {"mesh_changes": state.numbers.get("mesh_changes", 0) + 1, "fluid_travel": 0.0}
        return state.with_numbers(numbers | balance.Record()._asdict()), discretisation

    def _review_wakes(self, live: LiveState, state: State, finest: int) -> tuple[State, bool]:
        """Whether wakes need a new mesh, which an interface at rest would never ask for.

        They are looked at whenever the fluid has gone as far as a moving interface does on one mesh.
        """
        speed, discretisation = live.diagnostics.inner_fluid(state)["max_speed"], live.discretisation
        travel = state.numbers.get("fluid_travel", 0.0) + speed * state.clock.last_step
        is_due = travel > LONGEST_LEAD * discretisation.sizes.smallest / discretisation.degree
        state = state.with_numbers({"fluid_travel": 0.0 if is_due else travel})
        return state, is_due and lacks_cells(live, finest)

    def _fine_zone(self, live: LiveState) -> FineZone:
        if self._watched is None or self._watched[0] is not live:
            self._watched = live, FineZone(live)
        return self._watched[1]

    def _rebalanced(self, live: LiveState, step: float) -> Discretisation:
        discretisation = live.discretisation
        cells = CellList.of(discretisation.adapted, list(self._problem.boundaries))
        mesh = Triangulation.of(cells, self._seams, self._comm)
        path = Path(
            live, self._adapt, self._adapt.levels, step, LIFETIME / 2 * costs.steps_for_a_change(live)
        )
        return _partitioned(mesh, path, discretisation, is_fixed=not self._adapt.levels)
