"""The error of a slab, in means that features below the mesh size cannot dominate."""

from typing import NamedTuple

import numpy as np

from ... import backend
from ...cut.geometry.cuts import Cut
from ...cut.mesh.meshes import global_max, global_mean, node_coordinates, node_volumes
from ...support.text import place_text
from ..discrete.discretisation import Discretisation
from ..discrete.time_basis import TimeBasis
from ..fields import SlabFields
from ..state import State
from ..subdomains import SIDES, PerFluid, in_own_fluid


class Mismatch(NamedTuple):
    """How far the interface ends from where a slab assumed it, in cells."""

    mean: float
    largest: float

    @classmethod
    def of(cls, discretisation: Discretisation, at_vertices: np.ndarray) -> "Mismatch":
        """From the change of the level set in each owned cut cell. Collective."""
        sizes = abs(at_vertices).mean(axis=1)
        return cls(global_mean(sizes, discretisation.comm), global_max(sizes, discretisation.comm))


class FlowErrors:
    """In the norm ∫ρ|u|, with each node in its own fluid. Every method is collective."""

    def __init__(self, discretisation: Discretisation, basis: TimeBasis, cut: Cut) -> None:
        self._discretisation, self._basis, self._cut = discretisation, basis, cut
        self._owned, _ = backend.node_counts(discretisation.velocity_space)
        self._volumes = node_volumes(
            discretisation.sizes, discretisation.velocity_space, discretisation.problem.axisymmetric
        )

    def _speeds(self, velocities: PerFluid[np.ndarray]) -> np.ndarray:
        velocity = in_own_fluid(self._cut, self._discretisation.velocity_space, velocities)
        return np.sqrt(np.einsum("nk,nk->n", velocity, velocity))[: self._owned]

    def _norm(self, velocities: PerFluid[np.ndarray]) -> float:
        discretisation, is_outer = (
            self._discretisation,
            self._cut.negative_at(self._discretisation.velocity_space),
        )
        masses = np.where(is_outer, *map(discretisation.problem.density, SIDES)) * self._volumes
        return float(discretisation.comm.allreduce(masses[: self._owned] @ self._speeds(velocities)))

    def size(self, state: State) -> float:
        return self._norm(SlabFields.of(state).velocities(self._basis.constant))

    def jump(self, before: State, now: State) -> float:
        """At the start of the slab that ended in `now`. It measures the error within that slab."""
        old = SlabFields.of(before).velocities(self._basis.at(1.0))
        new = SlabFields.of(now).velocities(self._basis.at(0.0))
        return self._norm({side: new[side] - old[side] for side in new})

    def of_unit_speed(self) -> float:
        """In the cut cells alone."""
        discretisation = self._discretisation
        is_near = self._cut.negative.active_nodes(
            discretisation.velocity_space
        ) & self._cut.positive.active_nodes(discretisation.velocity_space)
        return self._norm(dict.fromkeys(discretisation.problem.fluids, 1.0 * is_near[:, None]))

    def trouble(self, fields: SlabFields) -> str:
        """Where the flow changes most during a slab, for a message."""
        discretisation, basis = self._discretisation, self._basis
        # The speed decides if nothing changes.
        changes = self._speeds(fields.velocities(basis.at(1.0) - 0.99 * basis.at(0.0)))
        rates = (
            np.nan_to_num(changes, nan=np.inf)
            / discretisation.sizes.at_nodes(discretisation.velocity_space)[: self._owned]
        )
        positions = node_coordinates(discretisation.velocity_space)
        rate, place = max(
            discretisation.comm.allreduce(
                [(rates.max(), list(positions[rates.argmax()]))] if len(rates) else []
            )
        )
        return f"; the flow changes fastest near {place_text(place)}" if rate > 0 else ""
