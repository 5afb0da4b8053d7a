"""The way of the scalars and the surfactant through one slab."""

from collections.abc import Sequence

import numpy as np

from ...cut.meshes import global_max
from ...cut.regions import Region
from ...errors import SimulationError
from ...levelset import linear
from ...timing import phase
from ..discrete.discretisation import Discretisation
from ..discrete.patches import Patch
from ..discrete.time_basis import TimeBasis
from ..fields import SlabFields
from ..problem.laws import SURFACTANT, quantities_in
from ..state import State
from ..stepping.slab import Slab
from .equations import CarriedEquations
from .parts import INTERFACE, coupled_groups, options_prefix
from .present import PresentCarried

#: Newton's method ends with a change below this share of each part's largest value.
NEWTON_TOLERANCE, NEWTON_ITERATIONS = 1e-5, 25
LINEAR_TOLERANCE = 1e-8
#: A scalar's error is relative to its variation, or else to this share of its size.
LEAST_VARIATION = 1e-3


class CarriedSlab:
    """Use `begin`, then `predict` for each pass of the flow, then `finish`, and then `accept`. Collective."""

    def __init__(
        self,
        space: Discretisation,
        basis: TimeBasis,
        slab: Slab,
        present: PresentCarried,
        open_patches: Sequence[Patch],
    ) -> None:
        self._space, self._basis, self._slab, self._present = space, basis, slab, present
        self._regions = [*(each.region for each in slab.phases), Region(space.mesh)]
        self._groups = coupled_groups(space.problem)
        self._equations = [
            CarriedEquations(space, basis, slab, self._regions, each, open_patches) for each in self._groups
        ]
        felt = space.problem.felt_by_flow
        self._is_felt = [not felt.isdisjoint(each) for each in self._groups]
        self.is_felt = any(self._is_felt)

    def begin(self, state: State, step: float) -> None:
        """`state` must be shown."""
        present = self._present
        self._state, self._step = state, step
        self._due, self._cells, self._nodes = present.amounts(state), present.cells, present.nodes
        self._weights = present.weights
        self._modes: dict[str, np.ndarray] = {}

    def predict(self, fields: SlabFields) -> None:
        """Solve for what the flow feels, with the velocity that has moved the slab's geometries."""
        self._solve(fields, self._is_felt)

    def finish(self, fields: SlabFields) -> None:
        """Solve for the rest. The flow has counted on its own velocity to stretch the surfactant."""
        pairs = zip(self._is_felt, self._groups, strict=True)
        self._solve(fields, [not is_felt or SURFACTANT in group for is_felt, group in pairs])
        with phase("Transport"):
            for equations in self._equations:
                for name, gain in equations.gains(self._present.loads).items():
                    self._due[name] += gain

    def _solve(self, fields: SlabFields, chosen: Sequence[bool]) -> None:
        if not any(chosen):
            return
        with phase("Transport"):
            self._regions[INTERFACE].set_cells(self._slab.sweep.cells, self._slab.sweep.cells)
            self._slab.show_velocities(fields)
            for group, equations, is_chosen in zip(self._groups, self._equations, chosen, strict=True):
                if is_chosen:
                    self._modes |= zip(equations.parts, self._solution(group, equations), strict=True)

    def _solution(self, group: list[str], equations: CarriedEquations) -> list[np.ndarray]:
        past = {
            name: self._present.extended(
                name, self._state[name], self._nodes[info.home], self._regions[info.home].cells
            )
            for name, info in equations.parts.items()
        }
        equations.prepare(self._step, past)
        unknowns, comm = equations.unknowns, self._space.comm
        modes = [each[:, None] * self._basis.constant for each in past.values()]
        for _ in range(NEWTON_ITERATIONS):
            residual = equations.residual(modes)
            if not np.isfinite(residual.norm()):
                raise SimulationError(f"a source, a rate or a boundary value of {group[0]} is not finite")
            (solution,) = linear.solve(
                equations.jacobian(),
                [residual],
                options_prefix(group),
                preconditioner="bjacobi",
                tolerance=LINEAR_TOLERANCE,
            )
            changes = [each[:, 0] for each in unknowns.unpack(solution)]
            modes = [each - change for each, change in zip(modes, changes, strict=True)]
            if self._is_linear(group) or all(
                global_max(abs(change), comm) <= NEWTON_TOLERANCE * global_max(abs(each), comm)
                for each, change in zip(modes, changes, strict=True)
            ):
                equations.show(modes)
                return modes
        raise SimulationError(f"Newton's method does not converge for {' and '.join(group)}")

    def _is_linear(self, group: list[str]) -> bool:
        scalar = self._space.problem.scalars.get(group[0])
        return len(group) == 1 and not (scalar and any(quantities_in(each.source) for each in scalar.media))

    def accept(self, state: State, open_cells: np.ndarray) -> State:
        """`state` with the parts at the slab's end, on the interface as it has been accepted."""
        present, end = self._present, self._basis.at(1.0)
        with phase("Transport"):
            values = {
                name: present.continued(name, self._modes[name] @ end, part.active)
                for equations in self._equations
                for name, part in zip(equations.parts, equations.unknowns.parts, strict=True)
            }
            covered = {home: cells | self._regions[home].cells for home, cells in self._cells.items()}
            error = max(self._error(quantity) for group in self._groups for quantity in group)
            state = present.settled(state, values, self._due, covered, open_cells)
        return state.with_clock(error=max(state.clock.error, error))

    def _error(self, quantity: str) -> float:
        """The jump at the start of the slab, over how much the quantity varies in space and since t = 0."""
        comm, sums = self._space.comm, np.zeros(2)
        for name, info in self._present.parts.items():
            if info.quantity == quantity:
                weights = info.capacity * abs(self._weights[info.home])
                start, end = (self._modes[name] @ self._basis.at(each) for each in (0.0, 1.0))
                total, size = comm.allreduce(np.array([weights @ end, weights.sum()]))
                variation = abs(end - total / (size or 1.0)) + abs(end - self._present.initial[name])
                variation += abs(end) * (1.0 if info.home == INTERFACE else LEAST_VARIATION)
                sums += weights @ abs(start - self._state[name]), weights @ variation
        jump, variation = comm.allreduce(sums)
        # Without a slope in time, the jump is the change and not its error.
        return float(jump / (variation or 1.0)) ** (1 if self._basis.size > 1 else 2)
