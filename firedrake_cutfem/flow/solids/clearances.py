"""Where a free solid comes near to a wall or to another solid, and how fast it may still approach."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ... import backend
from ...cut.mesh.exchange import rows_near
from ...cut.mesh.meshes import global_max, periodic_shifts
from ...cut.mesh.points import search_tree
from ...levelset.polynomials import row_dot
from ..discrete.boundaries import MeshBoundaries
from ..problem.conditions import Opening
from .placed import PlacedSolid

#: In cells of the velocity's mesh, the gap at which a solid stops.
CLEARANCE = 1.0
#: A gap below half of that is opened again, by this share in each step.
RECOVERY = 0.2
#: Obstacles are sought as far as this many times the way that the fastest solid goes in a step.
FORESIGHT = 3.0


class Approach(NamedTuple):
    """A point of a free solid that has an obstacle near it."""

    #: The places of the solid and of the obstacle among the solids; -1 for the mesh's boundary.
    solids: tuple[int, int]
    #: [that solid or the obstacle, freedom]: how fast each unit speed closes the gap.
    rates: np.ndarray
    #: How far the gap may still close.
    room: float


def _obstacles(boundaries: MeshBoundaries, solids: Sequence[PlacedSolid], own: int) -> np.ndarray:
    """Rows of a point, the normal out of the obstacle there, a size, and the obstacle's place."""
    facets, solid = boundaries.geometry, solids[own].solid
    is_wall = ~boundaries.covered_by(boundaries.of_kind(Opening))
    is_wall &= ~boundaries.facets((*solid.crossed, *boundaries.axis_markers))
    sizes = backend.read(solid.discretisation.sizes.spacing)[facets.cells]
    rows = [
        np.column_stack([facets.corners.mean(axis=1), -facets.normals, sizes, -np.ones(len(sizes))])[is_wall]
    ]
    for place, other in enumerate(solids):
        # A pair of free solids is seen from its first.
        if place > own or (place < own and not len(other.solid.free)):
            points, normals, _, spacings = other.surface
            rows.append(np.column_stack([points, normals, spacings, np.full(len(points), place)]))
    return np.vstack(rows)


def find_approaches(
    boundaries: MeshBoundaries, solids: Sequence[PlacedSolid], travel: float
) -> list[Approach]:
    """For a slab that starts with `solids`, in which none goes further than `travel`. Collective."""
    mesh = solids[0].cut.mesh
    comm, dimension, shifts, found = mesh.comm, mesh.geometric_dimension, periodic_shifts(mesh), []
    for place, solid in enumerate(solids):
        if not len(solid.solid.free):
            continue
        points, normals, _, spacings = solid.surface
        rows = _obstacles(boundaries, solids, place)
        reach = (
            (2 + CLEARANCE) * global_max(spacings, comm) + global_max(rows[:, -2], comm) + FORESIGHT * travel
        )
        rows = rows_near(rows, points, reach, comm, shifts)
        for other in np.unique(rows[:, -1]).astype(int).tolist():
            near = rows[rows[:, -1] == other]
            distances, nearest = search_tree(near[:, :dimension]).query(points, distance_upper_bound=reach)
            own = np.flatnonzero(np.isfinite(distances))
            places, away, sizes = np.hsplit(near[nearest[own], :-1], [dimension, 2 * dimension])
            gaps = row_dot(points[own] - places, away)
            # It must lie before that piece of the obstacle, and not before its continuation.
            is_facing = (distances[own] ** 2 - gaps**2 < sizes[:, 0] ** 2) & (row_dot(normals[own], away) < 0)
            own, away, gaps = own[is_facing], away[is_facing], gaps[is_facing]
            least = CLEARANCE * spacings[own]
            rooms = (gaps - least).clip(0) - RECOVERY * (least / 2 - gaps).clip(0)
            rates = np.zeros((len(own), 2, 6))
            for k, (moving, sign) in enumerate([(place, -1), (other, 1)][: 1 + (other >= 0)]):
                motions = solids[moving].motions_at(points[own])[:, :dimension]
                rates[:, k] = sign * np.einsum("pk,pkf->pf", away, motions)
            found += [Approach((place, other), *each) for each in zip(rates, rooms.tolist(), strict=True)]
    return comm.allreduce(found)
