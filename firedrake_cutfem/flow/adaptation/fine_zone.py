"""The fine zone around the interface: how far a new one reaches, and when the interface nears its edge.

Lengths are in spacings of the velocity's mesh, unless they are said to be in those of its nodes.
"""

from math import ceil

import firedrake as fd
import numpy as np

from ... import backend
from ...adapt.zones import Zone
from ...cut.mesh.exchange import rows_near
from ...cut.mesh.meshes import global_max, marked_nodes, node_coordinates, periodic_shifts
from ...cut.mesh.points import search_tree
from ..live import LiveState
from ..problem.adapt import Adapt
from .partition import Traffic
from .samples import Samples

#: The interface keeps this far from the vertices of coarser cells, so that its penalties see fine ones only.
GUARD = 1.2
#: A new zone has this many node spacings to spare all round, or this share of its lead if that is more.
SLACK, SLACK_SHARE = 1.0, 0.2
#: In node spacings, how far ahead of the interface a zone reaches at most.
LONGEST_LEAD = 24.0
#: In node spacings. Where balls of the first radius fit on both sides, the interface may do with one level
#: less, until those of the second no longer fit.
FLAT, STILL_FLAT = 64.0, 40.0
#: A mesh is kept until a radius of curvature has only this share of the node spacings that were asked for.
STILL_RESOLVED = 0.8


def _asked_levels(live: LiveState, samples: Samples, adapt: Adapt, finest: int, share: float) -> np.ndarray:
    """For each sample, the least level with this `share` of the resolution that its curvature asks for."""
    levels = np.full(len(samples.points), min(adapt.least_level, finest))
    if adapt.curvature is None:
        return levels
    for level in range(adapt.least_level, finest):
        radii = share * adapt.curvature * samples.spacings(level) / live.discretisation.degree
        is_asked = levels == level
        levels += is_asked & ~samples.has_room(live, radii, is_asked, minds_boundaries=False)
    return levels


class Path:
    """Where the interface is expected in the next `steps` of the length `step`. Collective."""

    def __init__(self, live: LiveState, adapt: Adapt, finest: int, step: float, steps: float) -> None:
        self._live, discretisation = live, live.discretisation
        self._samples = samples = Samples.of(live)
        self._levels = _asked_levels(live, samples, adapt, finest, 1.0)
        self._node_spacings = samples.spacings(self._levels) / discretisation.degree
        rate = global_max(
            np.linalg.norm(samples.velocities, axis=1) / self._node_spacings, discretisation.comm
        )
        duration = step * max(min(steps, LONGEST_LEAD / (rate * step or np.inf)), 2.0)
        self._lead = rate * duration
        times = np.linspace(0, duration, ceil(self._lead / 2) + 1)
        #: [time, sample, direction]
        self.points = samples.points + times[:, None, None] * samples.velocities

    def zone(self, may_coarsen: bool) -> Zone:
        samples, is_asked = self._samples, np.full(len(self._node_spacings), may_coarsen)
        levels = self._levels - samples.has_room(self._live, FLAT * self._node_spacings, is_asked)
        radii = GUARD * samples.spacings(levels) + max(SLACK, SLACK_SHARE * self._lead) * self._node_spacings
        # In cells that are too coarse, the samples lie further apart.
        radii += (samples.spacings(samples.levels) - samples.spacings(levels)).clip(0)
        count, _, dimension = self.points.shape
        return Zone(self.points.reshape(-1, dimension), np.tile(radii, count), np.tile(levels, count))

    def traffic(self) -> Traffic:
        """The near future counts most, since a partition can be replaced before its mesh is."""
        samples, (count, _, dimension) = self._samples, self.points.shape
        in_time = (1 - np.arange(count) / count) ** 3
        cut_cells = 2.0 ** ((dimension - 1) * (self._levels - samples.levels))
        shares = np.outer(in_time / in_time.sum(), cut_cells).ravel()
        return Traffic(
            self.points.reshape(-1, dimension),
            np.tile(samples.flows, (count, 1)),
            shares / self._live.discretisation.pressure_spacing**dimension,
            self._live.interface.band.width,
        )


class FineZone:
    """That of a live state's mesh. Collective."""

    def __init__(self, live: LiveState) -> None:
        self._live, self._shifts = live, periodic_shifts(live.discretisation.mesh)
        self._edges: dict[int, np.ndarray] = {}

    def _edge(self, level: int) -> np.ndarray:
        """This rank's vertices between cells of `level` and coarser ones."""
        if level not in self._edges:
            discretisation = self._live.discretisation
            vertices = fd.FunctionSpace(discretisation.mesh, "CG", 1)
            nodes, is_fine = (
                backend.cell_nodes(vertices)[: len(discretisation.levels)],
                discretisation.levels >= level,
            )
            is_edge = marked_nodes(vertices, nodes[is_fine]) & marked_nodes(vertices, nodes[~is_fine])
            is_edge[backend.node_counts(vertices)[0] :] = False
            self._edges[level] = node_coordinates(vertices)[is_edge]
        return self._edges[level]

    def _leaves(self, samples: Samples, levels: np.ndarray, step: float) -> np.ndarray:
        """Whether each sample comes near to cells that are coarser than its own entry of `levels`."""
        leaves = np.zeros(len(levels), dtype=bool)
        for level in sorted(set(self._live.discretisation.comm.allreduce(np.unique(levels).tolist()))):
            leaves |= (levels == level) & self._leaves_level(samples, level, step)
        return leaves

    def _leaves_level(self, samples: Samples, level: int, step: float) -> np.ndarray:
        guards = GUARD * samples.spacings(level)
        places = samples.points + step * np.array([0.0, 0.5, 1.0])[:, None, None] * samples.velocities
        reach = global_max(guards, comm := self._live.discretisation.comm)
        edge = rows_near(self._edge(level), np.concatenate(places), reach, comm, self._shifts)
        distances, _ = search_tree(edge).query(places, distance_upper_bound=reach)
        return (samples.levels < level) | (distances < guards).any(axis=0)

    def is_left(self, adapt: Adapt, finest: int, step: float) -> bool:
        """Whether the interface would come too near to cells that are too coarse for it, within `step`."""
        live, samples, comm = self._live, Samples.of(self._live), self._live.discretisation.comm
        levels = _asked_levels(live, samples, adapt, finest, STILL_RESOLVED)
        leaves = self._leaves(samples, levels, step)
        if not global_max(leaves, comm):
            return False
        if global_max(self._leaves(samples, levels - 1, step), comm):
            return True
        radii = STILL_FLAT * samples.spacings(levels) / live.discretisation.degree
        return global_max(leaves & ~samples.has_room(live, radii, leaves), comm) > 0
