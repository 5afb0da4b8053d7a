"""Gives a simulation a new mesh when it needs one."""

import warnings
from collections.abc import Callable
from functools import cached_property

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
from . import costs, given
from .fine_zone import FineZone, Path
from .move import moved
from .wakes import wake_zone

#: A mesh is made to last this many times as long as it takes to make it.
LIFETIME = 6.0
#: No rank is worth relieving unless it has this many times the mean load.
UNEVEN = 1.2
#: What a state remembers. `lost_steps` is the time that ranks have waited for others, and `least_imbalance`
#: the best that the present partition has done.
FRESH_PARTITION = {"lost_steps": 0.0, "least_imbalance": 1e9}
#: For one that was made without regard to the interface, and is to be replaced at once if it is uneven.
UNWEIGHTED_PARTITION = {"lost_steps": 1e9, "least_imbalance": 1.0}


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
            space = space.on(mesh.finished(1.0 + 0 * mesh.splits))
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
        return space.on(mesh.finished(costs.weights(mesh, space, path))), finest

    def _warn_of_limit(self, finest: int, time: float) -> None:
        limit = self._adapt.max_unknowns
        cause = (
            f"exceed max_unknowns = {limit:,}" if limit else "not fit in memory; max_unknowns overrides that"
        )
        warnings.warn(
            f"from t = {time:.6g} the mesh has only {finest} of {self._adapt.levels} levels: more would {cause}",
            RuntimeWarning,
            stacklevel=2,
        )

    def before_step(
        self, stepper: Stepper, state: State, step: float, mark: Callable[[], Field]
    ) -> tuple[Stepper, State]:
        """For a step of about this length from `state`, which `stepper` shows."""
        numbers = {"finest_level": self._adapt.levels, "mesh_changes": 0, **FRESH_PARTITION, **state.numbers}
        if self._adapt.levels and self._fine_zone(stepper).is_left(int(numbers["finest_level"]), step):
            space, numbers["finest_level"] = self._next_space(stepper, state, step, mark())
        elif self._adapt.rebalance and self._comm.size > 1 and self._pays_to_rebalance(stepper, numbers):
            space = self._rebalanced(stepper, step)
        else:
            return stepper, state.with_numbers(numbers)
        self._watched = None
        stepper.forget_equations()
        numbers |= FRESH_PARTITION | {"mesh_changes": numbers["mesh_changes"] + 1}
        return moved(stepper, state.with_numbers(numbers), space)

    def _fine_zone(self, stepper: Stepper) -> FineZone:
        if self._watched is None or self._watched[0] is not stepper:
            self._watched = stepper, FineZone(stepper)
        return self._watched[1]

    def _pays_to_rebalance(self, stepper: Stepper, numbers: dict[str, float]) -> bool:
        """Once the waiting has cost as much as a new partition would. That is at most twice the best."""
        imbalance = costs.imbalance(stepper)
        is_weighted = stepper.space.adapted.mesh is not self._problem.mesh
        numbers["least_imbalance"] = least = (
            min(numbers["least_imbalance"], imbalance) if is_weighted else 1.0
        )
        numbers["lost_steps"] += imbalance - least
        return imbalance > UNEVEN and numbers["lost_steps"] > costs.steps_for_a_change(stepper)

    def _rebalanced(self, stepper: Stepper, step: float) -> Discretisation:
        space = stepper.space
        mesh = Triangulation.of(
            CellList.of(space.adapted, list(self._problem.boundaries)), self._seams, self._comm
        )
        path = Path(stepper, self._adapt.levels, step, LIFETIME * costs.steps_for_a_change(stepper))
        return space.on(mesh.finished(costs.weights(mesh, space, path)))
