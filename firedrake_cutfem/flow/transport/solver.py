"""Newton's method for a group of fields that is solved for apart from the flow."""

from collections.abc import Mapping

import numpy as np

from ...cut.mesh.meshes import global_max, global_range
from ...support.errors import SimulationError
from ..discrete.discretisation import Discretisation
from ..discrete.time_basis import TimeBasis
from ..problem.laws import quantities_in
from ..subdomains import Subdomain
from .equations import Modes, TransportEquations
from .groups import solver_for

#: Newton's method ends with a change below this share of each field's variation.
NEWTON_TOLERANCE, NEWTON_ITERATIONS = 1e-5, 25
#: A linear solve may misplace this share of the amount that it moves.
IMBALANCE = 1e-3
#: Changes below this share of a value are noise.
ROUND_OFF = 1e-11


class GroupSolver:
    """Its tolerances are relative to the largest change since `begin`. Collective."""

    def __init__(
        self, discretisation: Discretisation, basis: TimeBasis, equations: TransportEquations
    ) -> None:
        self._comm, self._basis, self.equations = discretisation.comm, basis, equations
        self._linear_solver = solver_for(equations.fields, discretisation)
        self._quantities = list(dict.fromkeys(field.quantity for field in equations.fields))
        has_law = any(quantities_in(medium.source) for medium in equations.media.values())
        self._is_linear = len(self._quantities) == 1 and not has_law

    def begin(self, step: float, weights: Mapping[Subdomain, np.ndarray]) -> None:
        """`weights` has each node's share of each subdomain."""
        self._step, self._weights = step, weights
        self._norm, self._moved = 0.0, np.zeros(len(self.equations.fields))

    def solve(self, modes: Modes) -> Modes:
        """Iterate from the guess `modes`, once the equations are prepared. The solution is left loaded."""
        equations = self.equations
        for _ in range(NEWTON_ITERATIONS):
            residual = equations.residual(modes)
            if not np.isfinite(residual.norm()):
                raise SimulationError(
                    f"a source, a rate or a boundary value of {self._quantities[0]} is not finite"
                )
            solution, self._norm = self._linear_solver(
                equations.jacobian(), residual, equations.swept_unknowns(), self._norm, self._is_balanced
            )
            changes = equations.unknowns.scatter(solution)
            modes = {field: modes[field] - change[:, 0] for field, change in changes.items()}
            if self._is_linear or all(
                self._has_converged(modes[field], changes[field], equations.active_nodes(field))
                for field in modes
            ):
                equations.load(modes)
                return modes
        raise SimulationError(f"Newton's method does not converge for {' and '.join(self._quantities)}")

    def _has_converged(self, modes: np.ndarray, change: np.ndarray, is_active: np.ndarray) -> bool:
        """The change is measured against the range in the slab, which does not depend on a scalar's zero."""
        ends = modes[is_active] @ np.transpose([self._basis.at(0.0), self._basis.at(1.0)])
        low, high = global_range(ends, self._comm)
        tolerance = NEWTON_TOLERANCE * (high - low) + ROUND_OFF * max(high, -low) if low <= high else 0.0
        return global_max(abs(change), self._comm) <= tolerance

    def _is_balanced(self, change: np.ndarray, residual: np.ndarray) -> bool:
        """Where diffusion is strong, a small error in the values is a large one in the fluxes."""
        sums, modes = [], self._basis.size
        for field, part in self.equations.unknowns.of.items():
            weights = self.equations.media[field].capacity * abs(
                self._weights[field.subdomain][part.owned_nodes]
            )
            misplaced = self._step * residual[part.owned].reshape(-1, modes) @ self._basis.constant
            sums.append([misplaced.sum(), weights @ abs(change[part.owned]).reshape(-1, modes).max(axis=1)])
        misplaced, moved = self._comm.allreduce(np.array(sums)).T
        self._moved = np.maximum(self._moved, moved)
        return bool((abs(misplaced) <= IMBALANCE * self._moved)[self._moved > 0].all())
