"""Makes PETSc refine tetrahedra along their shortest inner diagonal.

PETSc always joins the midpoints of the same two edges in a cell's own order, which can double the longest
edge of the children. Turning the cell first gives another pair that place.
"""

from functools import cache

import numpy as np
from firedrake.petsc import PETSc

from .plex import cell_vertices, reorder_corners, tetrahedron, vertex_positions

#: The three diagonals, each as the two pairs of vertices whose midpoints it joins.
PAIRINGS = np.array([[0, 1, 2, 3], [0, 2, 1, 3], [0, 3, 1, 2]])


@cache
def _orders() -> np.ndarray:
    """For each diagonal, an order of the vertices that selects it, found by trial."""
    orders: dict[int, np.ndarray] = {}
    for orientation in range(12):
        plex = tetrahedron()
        plex.orientPoint(0, orientation)
        plex.setRefinementUniform(True)
        fine, corners = plex.refine(), vertex_positions(plex)
        ends = np.array([fine.getCone(edge) for edge in range(*fine.getDepthStratum(1))])
        edges = vertex_positions(fine)[ends - fine.getDepthStratum(0)[0]]
        end, _ = edges[abs(edges.mean(axis=1) - corners.mean(axis=0)).sum(axis=1).argmin()]
        midpoints = corners[PAIRINGS].reshape(3, 2, 2, 3).mean(axis=2)
        orders.setdefault(int(abs(midpoints - end).sum(axis=2).argmin()) // 2, cell_vertices(plex)[0])
    return np.array([orders[diagonal] for diagonal in range(3)])


def turn_to_shortest_diagonals(plex: PETSc.DMPlex) -> None:
    _, count = plex.getHeightStratum(0)
    if plex.getDimension() != 3:
        return
    if is_periodic := plex.getCoordinatesLocalized():
        if plex.getCellCoordinatesLocal().getLocalSize() != 12 * count:
            return
        corners = plex.getCellCoordinatesLocal().array.reshape(count, 4, 3)
    else:
        corners = vertex_positions(plex)[cell_vertices(plex)]
    a, b, c, d = np.moveaxis(corners[:, PAIRINGS], 2, 0)
    diagonal, one_edge, other_edge = ((vector**2).sum(axis=2) for vector in (a + b - c - d, a - b, c - d))
    # In a box mesh two diagonals tie. The one between like edges makes the children similar to their parent.
    orders = _orders()[(diagonal + 1e-6 * abs(one_edge - other_edge)).argmin(axis=1)]
    reorder_corners(plex, orders)
    if is_periodic:
        corners[:] = np.take_along_axis(corners, orders[:, :, None], axis=1)
