"""The level set within obstacles, where no interface sets it."""

import numpy as np

from .. import backend
from ..cut.geometry.cuts import Cut
from ..cut.mesh.exchange import nearest_rows
from ..cut.mesh.meshes import cell_corners, diameters, global_max, marked_nodes
from ..cut.mesh.points import TIE_BREAKER, search_tree
from .polynomials import Polynomials, row_dot

#: In cell diameters, how far beyond a contact line the interface is continued into an obstacle.
CONTINUED = 2.0


def covered_nodes(cut: Cut) -> np.ndarray:
    """A mask of the local nodes of the cut's level set that lie in an obstacle."""
    space = cut.level_set.function_space()
    return ~np.logical_and.reduce([wall.cut.negative_at(space) for wall in cut.walls])


def _sides_of_nearest_fluid(
    cut: Cut, coordinates: np.ndarray, nodes: np.ndarray, is_negative: np.ndarray, translations: np.ndarray
) -> np.ndarray:
    """Whether the node of a cell at a wall that is nearest to each of `nodes` is negative."""
    space, at_walls = cut.level_set.function_space(), cut.wall_cells
    front = np.flatnonzero(
        marked_nodes(space, backend.cell_nodes(space)[at_walls])[: backend.node_counts(space)[0]]
    )
    if not space.comm.allreduce(len(front)):  # The obstacles have left the mesh.
        return is_negative[nodes]
    reach = 4 * global_max(diameters(cell_corners(cut.mesh, np.flatnonzero(at_walls))), space.comm)
    nudge = reach * TIE_BREAKER[: coordinates.shape[1]]
    rows = np.column_stack([coordinates[front], is_negative[front]])
    return nearest_rows(rows, coordinates[nodes] + nudge, reach, space.comm, translations)[1][:, 0, -1] > 0


def continued(
    cut: Cut,
    coordinates: np.ndarray,
    signed: np.ndarray,
    is_wanted: np.ndarray,
    seeds: tuple[np.ndarray, Polynomials],
    translations: np.ndarray,
) -> np.ndarray:
    """`signed`, the distance to the interface, mended at the nodes in obstacles where that `is_wanted`.

    Near a contact line it is the distance to the interface's smooth continuation, which a cell needs once the
    line enters it. Elsewhere a node is on the side of the nearest fluid, so that no interface lies hidden in
    an obstacle, to come out as that moves. `seeds` are those near this rank's nodes. Collective.
    """
    space, signed = cut.level_set.function_space(), signed.copy()
    owned, cell_nodes = backend.node_counts(space)[0], backend.cell_nodes(space)
    is_active = cut.negative.active_nodes(space) | cut.positive.active_nodes(space)
    is_wanted = is_wanted & covered_nodes(cut)
    buried = np.flatnonzero((is_wanted & ~is_active)[:owned])
    is_negative = _sides_of_nearest_fluid(cut, coordinates, buried, signed < 0, translations)
    signed[buried] = np.where(is_negative, -1, 1) * abs(signed[buried])

    # Only the cells beside the cut ones may have nodes on the other side. The rest must gain no interface.
    is_cut = marked_nodes(space, cell_nodes[cut.cells])
    is_beside = marked_nodes(space, cell_nodes[is_cut[cell_nodes].any(axis=1)])
    nodes = np.flatnonzero((is_wanted & ~is_cut & (is_beside | ~is_active))[:owned])
    points, polynomials = seeds
    if len(points):
        viewpoints = coordinates[nodes] + abs(signed[nodes, None]) * TIE_BREAKER[: points.shape[1]]
        lengths, nearest = search_tree(points).query(viewpoints)
        is_near = lengths < CONTINUED * polynomials.records[nearest, polynomials.dimension]
        nodes, nearest = nodes[is_near], nearest[is_near]
        _, gradients = polynomials[nearest].at(points[nearest])
        slopes = np.linalg.norm(gradients, axis=1).clip(1e-100)
        signed[nodes] = row_dot(coordinates[nodes] - points[nearest], gradients) / slopes
    return backend.update_halo(space, signed)
