"""Refining a base mesh in zones that are given as balls."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..cut.points import bounds, rows_within, search_tree
from .triangulation import Triangulation


class Zone(NamedTuple):
    """Within its radius of each point, the base mesh is to be halved `levels` times. Ranks hold any share."""

    points: np.ndarray
    radii: np.ndarray
    levels: np.ndarray

    @classmethod
    def of_cells(cls, corners: np.ndarray, levels: np.ndarray | int) -> "Zone":
        levels = np.broadcast_to(levels, len(corners))
        centres, radii = bounding_balls(corners[levels > 0])
        # A marked cell's neighbours are split anyway, so it is enough to reach its middle.
        return cls(centres, radii / 2, levels[levels > 0])


def bounding_balls(corners: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    centres = corners.mean(axis=1)
    offsets = corners - centres[:, None]
    return centres, np.sqrt(np.einsum("cvk,cvk->cv", offsets, offsets).max(axis=1))


def _nearby(zone: Zone, base: Triangulation, shifts: np.ndarray) -> Zone:
    """The balls of all ranks, and their periodic images, that may reach this rank's cells."""
    reach = max(base.comm.allgather(zone.radii.max(initial=0))) + 2 * bounding_balls(base.corners)[1].max(
        initial=0
    )
    rows = rows_within(np.column_stack(zone), bounds(base.corners, reach), base.comm, shifts)
    return Zone(rows[:, :-2], rows[:, -2], rows[:, -1])


def _reaches(zone: Zone, level: int, centres: np.ndarray, radii: np.ndarray) -> np.ndarray:
    """Whether each ball meets a part of `zone` that is finer than `level`."""
    is_reached, is_finer = np.zeros(len(centres), dtype=bool), zone.levels > level
    # Among balls of one size, the nearest centre decides.
    classes = np.ceil(2 * np.log2(zone.radii.clip(1e-300)) + 0.1)
    for size in np.unique(classes[is_finer]):
        is_chosen = is_finer & (classes == size)
        own = np.append(zone.radii[is_chosen], 0.0)
        distances, nearest = search_tree(zone.points[is_chosen]).query(
            centres, distance_upper_bound=own.max() + radii.max(initial=0)
        )
        is_reached |= distances < own[nearest] + radii
    return is_reached


def refined_in(
    zones: Sequence[Zone], base: Triangulation, shifts: np.ndarray, levels: int, max_cells: float
) -> tuple[Triangulation, int]:
    """The mesh and its finest level, which is less than `levels` if the next had more than `max_cells`.

    `shifts` map the mesh onto its periodic images. Collective.
    """
    mesh, dimension = base, base.corners.shape[2]
    zones = [_nearby(zone, base, shifts) for zone in zones]
    for level in range(levels):
        # A cell that was split only for its neighbour's sake would have children of odd sizes.
        candidates = np.flatnonzero(mesh.splits == level * dimension)
        centres, radii = bounding_balls(mesh.corners[candidates])
        is_marked = np.zeros(len(mesh.splits), dtype=bool)
        for zone in zones:
            is_marked[candidates] |= _reaches(zone, level, centres, radii)
        added = (2**dimension - 1) * mesh.comm.allreduce(int(is_marked.sum()))
        if not added:
            break
        if mesh.cell_count + added > max_cells or (finer := mesh.refined(is_marked)).cell_count > max_cells:
            return mesh, level
        mesh = finer
    return mesh, levels
