"""Refining a base mesh in zones that are given as balls."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from ..cut.mesh import simplex
from ..cut.mesh.exchange import rows_near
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


def _nearby(zone: Zone, level: int, corners: np.ndarray, comm: MPI.Comm, shifts: np.ndarray) -> Zone:
    """The balls of all ranks that are finer than `level`, and their periodic images, near these cells."""
    (centres, sizes), is_finer = bounding_balls(corners), zone.levels > level
    reach = global_max(zone.radii[is_finer], comm) + global_max(sizes, comm)
    rows = rows_near(np.column_stack(zone)[is_finer], centres, reach, comm, shifts)
    return Zone(rows[:, :-2], rows[:, -2], rows[:, -1])


def _gaps(corners: np.ndarray, points: np.ndarray) -> np.ndarray:
    """How far each cell's own point lies beyond the planes of its facets, which is at most its distance."""
    gradients = simplex.barycentric_gradients(corners)
    places = 1 + np.einsum("cvk,cvk->cv", gradients, points[:, None] - corners)
    return (-places / np.linalg.norm(gradients, axis=2)).max(axis=1)


def _reaches(zone: Zone, level: int, corners: np.ndarray) -> np.ndarray:
    """Whether `zone` reaches each of these cells of `level`."""
    is_reached = np.zeros(len(corners), dtype=bool)
    centres, sizes = bounding_balls(corners)
    # Among balls of one size, the nearest centre decides.
    classes = 2 * np.ceil(4 * np.log2(zone.radii.clip(1e-300)) + 0.1) + (zone.levels == level + 1)
    for kind in np.unique(classes):
        is_chosen = classes == kind
        tree, radius = search_tree(zone.points[is_chosen]), zone.radii[is_chosen].max()
        distances, nearest = tree.query(centres, distance_upper_bound=radius + sizes.max(initial=0))
        cells = np.flatnonzero((distances < radius + sizes) & ~is_reached)
        if kind % 2:
            # Most cells are made at the last level. Before it, a cell too many is safer than one too few.
            has_corner = (tree.query(corners[cells], distance_upper_bound=radius)[0] < radius).any(axis=1)
            is_near = _gaps(corners[cells], tree.data[nearest[cells]]) < radius / 2
            cells = cells[has_corner | is_near]
        is_reached[cells] = True
    return is_reached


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
            is_marked[candidates] |= _reaches(
                _nearby(zone, level, corners, mesh.comm, shifts), level, corners
            )
        added = (2**dimension - 1) * mesh.comm.allreduce(int(is_marked.sum()))
        if not added:
            break
        if mesh.cell_count + added > max_cells or (finer := mesh.refined(is_marked)).cell_count > max_cells:
            return mesh, level
        mesh = finer
    return mesh, levels
