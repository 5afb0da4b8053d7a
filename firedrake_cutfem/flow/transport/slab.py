"""The way of the scalars and the surfactant through one slab."""

from collections.abc import Sequence

import numpy as np

from ...support.timing import phase
from ..discrete.discretisation import Discretisation
from ..discrete.patches import Patch
from ..discrete.time_basis import TimeBasis
from ..fields import SlabFields
from ..problem.laws import SURFACTANT
from ..state import State
from ..stepping.slab import Slab
from .coupled import CoupledEquations
from .equations import CarriedEquations
from .parts import INTERFACE, coupled_groups, homes_in_flow
from .present import PresentCarried
from .solver import ROUND_OFF, GroupSolver


class CarriedSlab:
    """Use `begin`, then `predict` for each pass of the flow, then `finish`, and then `accept`. Collective.

    If there are `coupled` equations, the flow must solve these in place of its own.
    """

    def __init__(
        self,
        space: Discretisation,
        basis: TimeBasis,
        slab: Slab,
        present: PresentCarried,
        open_patches: Sequence[Patch],
    ) -> None:
        self._space, self._basis, self._slab, self._present = space, basis, slab, present
        self._groups, felt = coupled_groups(space.problem), space.problem.felt_by_flow
        #: The groups that are solved for before each pass of the flow, and after the last.
        self._before: list[GroupSolver] = []
        self._after: list[GroupSolver] = []
        self.coupled: CoupledEquations | None = None
        for group in self._groups:
            if SURFACTANT in group and homes_in_flow(space.problem):
                in_flow = CarriedEquations(space, basis, slab, group, open_patches, in_flow=True)
                self.coupled = CoupledEquations(space, basis, slab, in_flow)
                if len(group) == 1:
                    continue  # A scalar needs its own tolerance, and so is solved for once more.
            solver = GroupSolver(
                space, basis, group, CarriedEquations(space, basis, slab, group, open_patches)
            )
            (self._after if SURFACTANT in group or felt.isdisjoint(group) else self._before).append(solver)
        self.lags = bool(self._before)

    def begin(self, state: State, step: float) -> None:
        """`state` must be shown."""
        present = self._present
        self._state, self._step = state, step
        self._due, self._cells, self._nodes = present.amounts(state), present.cells, present.nodes
        self._weights = present.weights
        self._modes: dict[str, np.ndarray] = {}
        self._solved_nodes: dict[str, np.ndarray] = {}
        for solver in self._before + self._after:
            solver.begin(step, self._weights)

    def predict(self, fields: SlabFields) -> None:
        """Solve for the scalars that the flow feels, with the velocity that has moved the geometries."""
        with phase("Transport"):
            self._solve(fields, self._before)
            if coupled := self.coupled:
                past = self._prepared(coupled.carried)
                coupled.carried.show(guess := self._guess(coupled.carried, past))
                coupled.prepare(past, guess)

    def keep_coupled(self) -> None:
        """After each solve of the flow."""
        if self.coupled:
            self._keep(self.coupled.carried, self.coupled.modes)

    def finish(self, fields: SlabFields) -> None:
        """Solve for the rest, and count what the slab has supplied."""
        with phase("Transport"):
            self._solve(fields, self._after)
            for solver in self._before + self._after:
                for name, gain in solver.equations.gains(self._present.loads).items():
                    self._due[name] += gain

    def _solve(self, fields: SlabFields, solvers: Sequence[GroupSolver]) -> None:
        if solvers:
            self._slab.show_velocities(fields)
        for solver in solvers:
            equations = solver.equations
            self._keep(equations, solver.solve(self._guess(equations, self._prepared(equations))))

    def _keep(self, equations: CarriedEquations, modes: Sequence[np.ndarray]) -> None:
        self._modes |= zip(equations.parts, modes, strict=True)
        self._solved_nodes |= zip(equations.parts, equations.active_nodes(), strict=True)

    def _prepared(self, equations: CarriedEquations) -> list[np.ndarray]:
        """Returns the values that the slab starts from, as modes on all that it covers."""
        past = {
            name: self._present.extended(
                name, self._state[name], self._nodes[info.home], self._slab.regions[info.home].cells
            )
            for name, info in equations.parts.items()
        }
        equations.prepare(self._step, past)
        return [each[:, None] * self._basis.constant for each in past.values()]

    def _guess(self, equations: CarriedEquations, past: list[np.ndarray]) -> list[np.ndarray]:
        """The last pass's modes, where it had any."""
        return [
            np.where(self._solved_nodes[name][:, None], self._modes[name], each)
            if name in self._modes
            else each
            for name, each in zip(equations.parts, past, strict=True)
        ]

    def accept(self, state: State, open_cells: Sequence[np.ndarray]) -> State:
        """`state` with the parts at the slab's end, on the interface as it has been accepted."""
        present, end = self._present, self._basis.at(1.0)
        with phase("Transport"):
            values = {
                name: present.continued(name, modes @ end, self._solved_nodes[name])
                for name, modes in self._modes.items()
            }
            covered = {home: cells | self._slab.regions[home].cells for home, cells in self._cells.items()}
            jump, change = np.max([self._changes(each) for group in self._groups for each in group], axis=0)
            state = present.settled(state, values, self._due, covered, open_cells)
        # Without a slope in time, the jump is the change and not its error.
        error = max(state.clock.error, float(jump) ** (1 if self._basis.size > 1 else 2))
        return state.with_clock(error=error).with_numbers({"carried_change": float(change)})

    def _changes(self, quantity: str) -> np.ndarray:
        """At the slab's start and by its end, over how much the quantity varies in space and in time."""
        comm, sums = self._space.comm, np.zeros(4)
        for name, info in self._present.parts.items():
            if info.quantity == quantity:
                weights = info.capacity * abs(self._weights[info.home])
                start, end = (self._modes[name] @ self._basis.at(each) for each in (0.0, 1.0))
                total, size = comm.allreduce(np.array([weights @ end, weights.sum()]))
                variation = abs(end - total / (size or 1.0)) + abs(end - self._present.initial[name])
                if info.home == INTERFACE:  # Unlike a scalar's zero, the surfactant's has a meaning.
                    variation += abs(end)
                sums += np.vstack([abs([start, end] - self._state[name]), variation, abs(end)]) @ weights
        changes, (variation, size) = np.split(comm.allreduce(sums), 2)
        return np.where(changes > ROUND_OFF * size, changes, 0.0) / (variation or 1.0)
