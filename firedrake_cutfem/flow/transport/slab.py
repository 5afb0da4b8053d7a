"""The way of the scalars and the surfactant through one slab."""

from collections.abc import Mapping, Sequence

import numpy as np

from ...support.timing import timed
from ..discrete.discretisation import Discretisation
from ..discrete.patches import Patch
from ..discrete.time_basis import TimeBasis
from ..fields import SlabFields
from ..layout import SolvedField
from ..state import State
from ..stepping.slab import Slab
from ..subdomains import INTERFACE, Subdomain
from .coupled import CoupledEquations
from .crossing import CrossingAmounts
from .equations import Modes, TransportEquations
from .groups import acts_on_flow, coupled_groups, has_surfactant, solved_with_flow
from .present import TransportedFields
from .solver import ROUND_OFF, GroupSolver


class TransportSlab:
    """Use `begin`, then `predict` before each solve of the flow, then `finish`, and then `accept`.

    If there are `coupled` equations, the flow must solve these in place of its own. Collective.
    """

    def __init__(
        self,
        discretisation: Discretisation,
        basis: TimeBasis,
        slab: Slab,
        present: TransportedFields,
        open_patches: Sequence[Patch],
    ) -> None:
        self._discretisation, self._basis, self._slab, self._present = discretisation, basis, slab, present
        #: The groups that are solved for before each solve of the flow, and after the last.
        self._before: list[GroupSolver] = []
        self._after: list[GroupSolver] = []
        self.coupled: CoupledEquations | None = None
        for group in coupled_groups(discretisation):
            if group == solved_with_flow(discretisation):
                with_flow = TransportEquations(
                    discretisation, basis, slab, group, open_patches, with_flow=True
                )
                self.coupled = CoupledEquations(discretisation, basis, slab, with_flow)
                if len(group) == 1:
                    continue  # A scalar needs its own tolerance, and so is solved for once more.
            solver = GroupSolver(
                discretisation, basis, TransportEquations(discretisation, basis, slab, group, open_patches)
            )
            is_lagged = acts_on_flow(discretisation, group) and not has_surfactant(group)
            (self._before if is_lagged else self._after).append(solver)
        self.lags = bool(self._before)
        # The saturation may depend on the other scalars.
        self._before.sort(
            key=lambda solver: bool(discretisation.problem.held_sides(solver.equations.fields[0].quantity))
        )
        self._crossing = (
            CrossingAmounts(discretisation, basis, slab) if discretisation.problem.phase_change else None
        )

    def begin(self, state: State, step: float) -> None:
        """`state` must be loaded."""
        present = self._present
        self._state, self._step = state, step
        self._targets, self._cells, self._nodes = present.amounts(state), present.cells, present.nodes
        self._weights = present.weights
        self._modes: Modes = {}
        self._solved_nodes: dict[SolvedField, np.ndarray] = {}
        for solver in self._before + self._after:
            solver.begin(step, self._weights)

    def predict(self, fields: SlabFields) -> None:
        """Solve for the scalars that act on the flow, with the velocity that has moved the geometries."""
        with timed("Transport"):
            self._solve(fields, self._before)
            if coupled := self.coupled:
                past = self._prepared(coupled.transport)
                coupled.transport.load(guess := self._guess(past))
                coupled.prepare(past, guess)

    def keep_coupled(self) -> None:
        """Note what a solve of the coupled equations has found."""
        if self.coupled:
            self._keep(self.coupled.transport, self.coupled.modes)

    def finish(self, fields: SlabFields) -> None:
        """Solve for the rest, and count what the slab has supplied."""
        with timed("Transport"):
            self._solve(fields, self._after)
            for solver in self._before + self._after:
                for name, gain in solver.equations.gains(self._present.integrals).items():
                    self._targets[name] += gain
            for name, gain in self._crossing.gains(self._present.integrals) if self._crossing else ():
                self._targets[name] = self._targets[name] + gain

    def _solve(self, fields: SlabFields, solvers: Sequence[GroupSolver]) -> None:
        if solvers:
            self._slab.load_velocities(fields)
        for solver in solvers:
            self._keep(solver.equations, solver.solve(self._guess(self._prepared(solver.equations))))

    def _keep(self, equations: TransportEquations, modes: Modes) -> None:
        self._modes |= modes
        self._solved_nodes |= {field: equations.active_nodes(field) for field in modes}

    def _prepared(self, equations: TransportEquations) -> Modes:
        """Prepare `equations`. Returns the values that the slab starts from, as modes on all its cells."""
        past = {
            field: self._present.extended(
                field.name,
                self._state[field.name],
                self._nodes[field.subdomain],
                self._slab.region_of(field).cells,
            )
            for field in equations.fields
        }
        equations.prepare(self._step, past)
        return {field: values[:, None] * self._basis.constant for field, values in past.items()}

    def _guess(self, past: Modes) -> Modes:
        """The last iteration's modes, where it had any."""
        return past | {
            field: np.where(self._solved_nodes[field][:, None], self._modes[field], past[field])
            for field in past
            if field in self._modes
        }

    def accept(self, state: State, open_cells: Mapping[Subdomain, np.ndarray]) -> State:
        """`state` with the fields at the slab's end, on the interface as it has been accepted."""
        present, end, regions = self._present, self._basis.at(1.0), self._slab.regions
        with timed("Transport"):
            values = {
                field.name: present.continued(field.name, modes @ end, self._solved_nodes[field])
                for field, modes in self._modes.items()
            }
            covered = {
                subdomain: cells | regions[subdomain].cells for subdomain, cells in self._cells.items()
            }
            quantities = dict.fromkeys(field.quantity for field in self._discretisation.transported_fields)
            jump, change = np.max(list(map(self._changes, quantities)), axis=0)
            state = present.settled(state, values, self._targets, covered, open_cells)
        # Without a slope in time, the jump is the change and not its error.
        error = max(state.clock.error, float(jump) ** (1 if self._basis.size > 1 else 2))
        return state.with_clock(error=error).with_numbers({"carried_change": float(change)})

    def _changes(self, quantity: str) -> np.ndarray:
        """Its changes at the slab's start and by its end, over how much it varies in space and in time."""
        comm, sums = self._discretisation.comm, np.zeros(4)
        for name, field in self._present.fields.items():
            if field.quantity == quantity:
                weights = self._present.media[name].capacity * abs(self._weights[field.subdomain])
                start, end = (self._modes[field] @ self._basis.at(time) for time in (0.0, 1.0))
                total, size = comm.allreduce(np.array([weights @ end, weights.sum()]))
                variation = abs(end - total / (size or 1.0)) + abs(end - self._present.initial[name])
                if field.subdomain is INTERFACE:  # Unlike a scalar's zero, the surfactant's has a meaning.
                    variation += abs(end)
                sums += np.vstack([abs([start, end] - self._state[name]), variation, abs(end)]) @ weights
        changes, (variation, size) = np.split(comm.allreduce(sums), 2)
        return np.where(changes > ROUND_OFF * size, changes, 0.0) / (variation or 1.0)
