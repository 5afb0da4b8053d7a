"""The parameter of streamline diffusion."""

import numpy as np

from ... import backend
from ...cut.geometry.weights import QuadratureWeight, entities
from ..discrete.boundaries import MeshBoundaries
from ..discrete.discretisation import Discretisation
from ..forms.phases import SlabPhase
from ..problem.conditions import Opening, Velocity


def upwind_time(
    speed: np.ndarray, h: np.ndarray, diffusivity: np.ndarray, limit: np.ndarray | float
) -> np.ndarray:
    return np.minimum((h - 2 * diffusivity / speed) / (2 * speed), limit)


class StreamlineTimes:
    """τ = h / 2|u| (1 - 1/Pe) where Pe > 1. In swept cells the ghost penalty serves instead."""

    def __init__(self, discretisation: Discretisation, boundaries: MeshBoundaries) -> None:
        self._discretisation = discretisation
        self._node_spacing = discretisation.sizes.at_nodes(discretisation.velocity_space)
        self._may_enter = boundaries.geometry.touching(
            boundaries.covered_by(boundaries.of_kind(Opening, Velocity))
        )

    def update(
        self,
        tau: QuadratureWeight,
        phase: SlabPhase,
        diffusivity: np.ndarray | float,
        for_momentum: bool = False,
    ) -> None:
        """For the fluid's mean velocity. `diffusivity` may have a value for each cell."""
        discretisation, velocity = (
            self._discretisation,
            backend.read(phase.mean_velocity)[:, : self._discretisation.dimension],
        )
        speeds = np.sqrt(np.einsum("nk,nk->n", velocity, velocity))
        least = np.asarray(diffusivity, dtype=float).min(initial=np.inf)
        is_fast = speeds * self._node_spacing / discretisation.degree > 2 * least
        cells = entities(
            (phase.region.cells & ~phase.region.stabilised)[: backend.owned_count(discretisation.mesh)]
            & is_fast.any()
        )
        speed = speeds[backend.cell_nodes(discretisation.velocity_space)[cells]].mean(axis=1)
        h = backend.read(discretisation.sizes.spacing)[cells] / discretisation.degree
        twice = 2 * np.broadcast_to(diffusivity, len(phase.region.cells))[cells]
        cells, speed, h, twice = (array[speed * h > twice] for array in (cells, speed, h, twice))
        # Where fluid enters, a τ beyond the step would cancel the inertia of the boundary's nodes.
        # For the momentum it would do harm everywhere: a slow wave would get the upwinding of a fast stream.
        limits = np.where(
            self._may_enter[cells] | for_momentum, backend.constant_value(phase.step) / 2, np.inf
        )
        times = upwind_time(speed, h, twice / 2, limits)
        tau.set_on(cells, discretisation.method.convection_stabilisation * times)
