"""The error of a slab, in means that features below the mesh size cannot dominate."""

from typing import NamedTuple

import numpy as np

from ... import backend
from ...cut.geometry.cuts import Cut
from ...cut.mesh.meshes import global_max, global_mean, node_coordinates, node_volumes
from ..discrete.discretisation import Discretisation
from ..discrete.time_basis import TimeBasis
from ..fields import SlabFields
from ..state import State


def place_text(point: np.ndarray) -> str:
    return "(" + ", ".join(f"{each:.4g}" for each in point) + ")"


class Mismatch(NamedTuple):
    """How far the interface ends from where a slab assumed it, in cells."""

    mean: float
    largest: float

    @classmethod
    def of(cls, space: Discretisation, at_vertices: np.ndarray) -> "Mismatch":
        """From the change of the level set in each owned cut cell. Collective."""
        sizes = abs(at_vertices).mean(axis=1)
        return cls(global_mean(sizes, space.comm), global_max(sizes, space.comm))


class FlowErrors:
    """In the norm ∫ρ|u|, with each node in its own fluid. Every method is collective."""

    def __init__(self, space: Discretisation, basis: TimeBasis, cut: Cut) -> None:
        self._space, self._basis, self._cut = space, basis, cut
        self._owned, _ = backend.node_counts(space.velocity_space)
        self._volumes = node_volumes(space.sizes, space.velocity_space, space.problem.axisymmetric)

    def _speeds(self, outer: np.ndarray, inner: np.ndarray) -> np.ndarray:
        velocity = np.where(self._cut.negative_at(self._space.velocity_space)[:, None], outer, inner)
        return np.sqrt(np.einsum("nk,nk->n", velocity, velocity))[: self._owned]

    def _norm(self, outer: np.ndarray, inner: np.ndarray) -> float:
        space, is_outer = self._space, self._cut.negative_at(self._space.velocity_space)
        masses = np.where(is_outer, *(fluid.density for fluid in space.problem.fluids)) * self._volumes
        return float(space.comm.allreduce(masses[: self._owned] @ self._speeds(outer, inner)))

    def size(self, state: State) -> float:
        return self._norm(*SlabFields.of(state).velocities(self._basis.constant))

    def jump(self, before: State, now: State) -> float:
        """At the start of the slab that ended in `now`. It measures the error within that slab."""
        old, new = SlabFields.of(before), SlabFields.of(now)
        return self._norm(
            *np.subtract(new.velocities(self._basis.at(0.0)), old.velocities(self._basis.at(1.0)))
        )

    def of_unit_speed(self) -> float:
        """In the cut cells alone."""
        space = self._space
        is_near = self._cut.negative.active_nodes(space.velocity_space) & self._cut.positive.active_nodes(
            space.velocity_space
        )
        return self._norm(*[1.0 * is_near[:, None]] * 2)

    def trouble(self, fields: SlabFields) -> str:
        """Where the flow changes most during a slab, for a message."""
        space, basis = self._space, self._basis
        # The speed decides if nothing changes.
        changes = self._speeds(*fields.velocities(basis.at(1.0) - 0.99 * basis.at(0.0)))
        rates = np.nan_to_num(changes, nan=np.inf) / space.sizes.at_nodes(space.velocity_space)[: self._owned]
        positions = node_coordinates(space.velocity_space)
        rate, place = max(
            space.comm.allreduce([(rates.max(), list(positions[rates.argmax()]))] if len(rates) else [])
        )
        return f"; the flow changes fastest near {place_text(place)}" if rate > 0 else ""
