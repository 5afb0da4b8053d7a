"""Refining a base mesh in zones that are given as balls."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from ..cut.mesh import simplex
from ..cut.mesh.exchange import Exchange, rows_near
from ..cut.mesh.meshes import global_max
from ..cut.mesh.points import search_tree
from .triangulation import Triangulation


class Zone(NamedTuple):
    """Within its radius of each point, the base mesh is to be halved `levels` times. Ranks hold any share."""

    points: np.ndarray
    radii: np.ndarray
    levels: np.ndarray


def bounding_balls(corners: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    centres = corners.mean(axis=1)
    offsets = corners - centres[:, None]
    return centres, np.sqrt(np.einsum("cvk,cvk->cv", offsets, offsets).max(axis=1))


def _balls_by_size(zone: Zone, is_chosen: np.ndarray, comm: MPI.Comm) -> Iterator[tuple[np.ndarray, float]]:
    """This rank's chosen centres in classes of about one radius, each with its largest on any rank."""
    classes = np.where(is_chosen, np.ceil(4 * np.log2(zone.radii.clip(1e-300)) + 0.1), np.nan)
    for kind in sorted(set(comm.allreduce(np.unique(classes[is_chosen]).tolist()))):
        yield zone.points[classes == kind], global_max(zone.radii[classes == kind], comm)


def _gaps(corners: np.ndarray, points: np.ndarray) -> np.ndarray:
    """How far each cell's own point lies beyond the planes of its facets, which is at most its distance."""
    gradients = simplex.barycentric_gradients(corners)
    places = 1 + np.einsum("cvk,cvk->cv", gradients, points[:, None] - corners)
    return (-places / np.linalg.norm(gradients, axis=2)).max(axis=1)


def _touches(
    zone: Zone, is_chosen: np.ndarray, corners: np.ndarray, comm: MPI.Comm, shifts: np.ndarray
) -> np.ndarray:
    """Whether a chosen ball meets each cell's own. The cells travel, since one may hold a whole interface."""
    (centres, sizes), is_touched = bounding_balls(corners), np.zeros(len(corners), dtype=bool)
    largest, reach = global_max(sizes, comm), global_max(zone.radii[is_chosen], comm)
    cells = np.column_stack([centres, sizes, np.full(len(sizes), comm.rank), np.arange(len(sizes))])
    cells = rows_near(cells, zone.points[is_chosen], reach + largest, comm, shifts)
    is_met = np.zeros(len(cells), dtype=bool)
    for points, radius in _balls_by_size(zone, is_chosen, comm):
        distances, _ = search_tree(points).query(cells[:, :-3], distance_upper_bound=radius + largest)
        is_met |= distances < radius + cells[:, -3]
    ranks, numbers = cells[is_met, -2:].astype(int).T
    is_touched[Exchange(ranks, comm).forward(numbers)] = True
    return is_touched


def _enters(
    zone: Zone, is_chosen: np.ndarray, corners: np.ndarray, comm: MPI.Comm, shifts: np.ndarray
) -> np.ndarray:
    """Whether a chosen ball holds a corner of each cell, or reaches well into it."""
    (centres, sizes), is_entered = bounding_balls(corners), np.zeros(len(corners), dtype=bool)
    largest = global_max(sizes, comm)
    # Among balls of one size, the nearest centre decides.
    for points, radius in _balls_by_size(zone, is_chosen, comm):
        tree = search_tree(rows_near(points, centres, radius + largest, comm, shifts))
        distances, nearest = tree.query(centres, distance_upper_bound=radius + largest)
        cells = np.flatnonzero((distances < radius + sizes) & ~is_entered)
        has_corner = (tree.query(corners[cells], distance_upper_bound=radius)[0] < radius).any(axis=1)
        is_near = _gaps(corners[cells], tree.data[nearest[cells]]) < radius / 2
        is_entered[cells[has_corner | is_near]] = True
    return is_entered


def refined_in(
    zones: Sequence[Zone], base: Triangulation, shifts: np.ndarray, levels: int, max_cells: float
) -> tuple[Triangulation, int]:
    """The mesh and its finest level, which is less than `levels` if the next had more than `max_cells`.

    `shifts` map the mesh onto its periodic images. Collective.
    """
    mesh, dimension = base, base.corners.shape[2]
    for level in range(levels):
        # A cell that was split only for its neighbour's sake would have children of odd sizes.
        candidates = np.flatnonzero(mesh.splits == level * dimension)
        corners, is_marked = mesh.corners[candidates], np.zeros(len(mesh.splits), dtype=bool)
        for zone in zones:
            # Most cells are made at a zone's last level. Before it, one too many is safer than one too few.
            for reaches, is_chosen in (
                (_touches, zone.levels > level + 1),
                (_enters, zone.levels == level + 1),
            ):
                is_marked[candidates] |= reaches(zone, is_chosen, corners, mesh.comm, shifts)
        added = (2**dimension - 1) * mesh.comm.allreduce(int(is_marked.sum()))
        if not added:
            break
        if mesh.cell_count + added > max_cells or (finer := mesh.refined(is_marked)).cell_count > max_cells:
            return mesh, level
        mesh = finer
    return mesh, levels
