"""A gas that rushes past a liquid, in a layer that the mesh cannot hold."""

import numpy as np

from ... import backend
from ...cut.assembly.unknowns import ActiveUnknowns
from ...cut.geometry.cuts import Cut
from ...cut.mesh.meshes import global_mean, node_coordinates, periodic_shifts
from ...cut.mesh.points import search_tree
from ...levelset.band import NarrowBand
from ...levelset.closest_point import TIE_BREAKER
from ..discrete.discretisation import Discretisation
from ..fields import SlabFields

#: Between these cell Reynolds numbers the gas's own velocity at the interface ceases to be trusted.
RESOLVED, UNRESOLVED = 1.0, 3.0


class LightFluid:
    """Its velocity would shear the level set, so the liquid's is continued into it and used instead.

    `distrust`, from 0 to 1, is how far. Every method is collective.
    """

    def __init__(self, space: Discretisation, band: NarrowBand) -> None:
        self._space, self._band, self._index = space, band, space.problem.light_fluid
        self.distrust = 0.0
        if self._index is not None:
            self._positions, self._shifts = (
                node_coordinates(space.velocity_space),
                periodic_shifts(space.mesh),
            )

    def judge(self, cut: Cut, velocities: tuple[np.ndarray, np.ndarray], viscosities: list[float]) -> None:
        """Set `distrust` for a slab that starts with these."""
        if self._index is None:
            return
        space, fluid = self._space, self._space.problem.fluids[self._index]
        cells = np.flatnonzero(cut.cells[: backend.owned_count(space.mesh)])
        nodes = backend.cell_nodes(space.velocity_space)[cells]
        speeds = np.linalg.norm(velocities[self._index][nodes], axis=2).mean(axis=1)
        spacing = backend.read(space.sizes.spacing)[cells] / space.degree
        reynolds = global_mean(speeds * spacing, space.comm) * fluid.density / viscosities[self._index]
        self.distrust = float(np.interp(reynolds, (RESOLVED, UNRESOLVED), (0, 1)))

    def transporting(self, velocities: tuple[np.ndarray, np.ndarray], mean: np.ndarray) -> list[np.ndarray]:
        """The velocities that carry the level set on each side."""
        return [u + self.distrust * (mean - u) if k == self._index else u for k, u in enumerate(velocities)]

    def continue_liquid(self, fields: SlabFields, unknowns: ActiveUnknowns) -> None:
        """Give the band's nodes that the liquid does not reach the velocity of the nearest that it does."""
        if self._index is None or not self.distrust:
            return
        space, velocity = self._space, fields[1 - self._index]
        is_known, (owned, _) = (
            unknowns.active_nodes(1 - self._index),
            backend.node_counts(space.velocity_space),
        )
        front = np.flatnonzero((is_known & unknowns.active_nodes(self._index))[:owned])
        positions, values = (
            np.concatenate(space.comm.allgather(each[front])) for each in (self._positions, velocity)
        )
        wanted = self._band.active_nodes(space.velocity_space) & ~is_known
        if len(values):
            tree = search_tree(np.concatenate([positions + shift for shift in self._shifts]))
            _, nearest = tree.query(
                self._positions[wanted] + self._band.width * TIE_BREAKER[: space.dimension]
            )
            velocity[wanted] += self.distrust * (values[nearest % len(values)] - velocity[wanted])
