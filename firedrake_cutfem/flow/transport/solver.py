"""Newton's method for a group of quantities that is solved for apart from the flow."""

from collections.abc import Mapping

import numpy as np

from ...cut.mesh.meshes import global_max, global_range
from ...support.errors import SimulationError
from ..discrete.discretisation import Discretisation
from ..discrete.time_basis import TimeBasis
from ..problem.laws import quantities_in
from .equations import CarriedEquations
from .parts import solver_for

#: Newton's method ends with a change below this share of each part's variation.
NEWTON_TOLERANCE, NEWTON_ITERATIONS = 1e-5, 25
#: A linear solve may misplace this share of the amount that it moves.
IMBALANCE = 1e-3
#: Changes below this share of a value are noise.
ROUND_OFF = 1e-11


class GroupSolver:
    """Its tolerances are relative to the largest change since `begin`. Collective."""

    def __init__(
        self, space: Discretisation, basis: TimeBasis, group: list[str], equations: CarriedEquations
    ) -> None:
        self._comm, self._basis, self._group, self.equations = space.comm, basis, group, equations
        self._linear_solver = solver_for(group, space)
        scalar = space.problem.scalars.get(group[0])
        has_law = scalar and any(quantities_in(each.source) for each in scalar.media)
        self._is_linear = len(group) == 1 and not has_law

    def begin(self, step: float, weights: Mapping[int, np.ndarray]) -> None:
        """`weights` has each node's share of each fluid and of the interface."""
        self._step, self._weights = step, weights
        self._norm, self._moved = 0.0, np.zeros(len(self.equations.parts))

    def solve(self, modes: list[np.ndarray]) -> list[np.ndarray]:
        """From the guess `modes`, once the equations are prepared. The solution is left shown."""
        equations = self.equations
        for _ in range(NEWTON_ITERATIONS):
            residual = equations.residual(modes)
            if not np.isfinite(residual.norm()):
                raise SimulationError(
                    f"a source, a rate or a boundary value of {self._group[0]} is not finite"
                )
            solution, self._norm = self._linear_solver(
                equations.jacobian(), residual, equations.swept_unknowns(), self._norm, self._is_balanced
            )
            changes = [each[:, 0] for each in equations.unknowns.unpack(solution)]
            modes = [each - change for each, change in zip(modes, changes, strict=True)]
            if self._is_linear or all(map(self._has_converged, modes, changes, equations.active_nodes())):
                equations.show(modes)
                return modes
        raise SimulationError(f"Newton's method does not converge for {' and '.join(self._group)}")

    def _has_converged(self, modes: np.ndarray, change: np.ndarray, is_active: np.ndarray) -> bool:
        """The change is measured against the range in the slab, which does not depend on a scalar's zero."""
        ends = modes[is_active] @ np.transpose([self._basis.at(0.0), self._basis.at(1.0)])
        low, high = global_range(ends, self._comm)
        tolerance = NEWTON_TOLERANCE * (high - low) + ROUND_OFF * max(high, -low) if low <= high else 0.0
        return global_max(abs(change), self._comm) <= tolerance

    def _is_balanced(self, change: np.ndarray, residual: np.ndarray) -> bool:
        """Where diffusion is strong, a small error in the values is a large one in the fluxes."""
        sums, modes = [], self._basis.size
        for info, part in zip(self.equations.parts.values(), self.equations.unknowns.parts, strict=True):
            weights = info.capacity * abs(self._weights[info.home][part.carriers])
            misplaced = self._step * residual[part.owned].reshape(-1, modes) @ self._basis.constant
            sums.append([misplaced.sum(), weights @ abs(change[part.owned]).reshape(-1, modes).max(axis=1)])
        misplaced, moved = self._comm.allreduce(np.array(sums)).T
        self._moved = np.maximum(self._moved, moved)
        return bool((abs(misplaced) <= IMBALANCE * self._moved)[self._moved > 0].all())
