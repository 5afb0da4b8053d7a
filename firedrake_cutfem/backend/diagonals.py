"""Makes PETSc refine tetrahedra along their shortest inner diagonal.

PETSc always joins the midpoints of the same two edges in a cell's own order, which can double the longest
edge of the children. Turning the cell first gives another pair that place.
"""

from functools import cache

import numpy as np
from firedrake.petsc import PETSc

from .plex import cell_vertices, turn_cells, vertex_positions

#: The three diagonals, each as the two pairs of vertices whose midpoints it joins.
PAIRINGS = np.array([[0, 1, 2, 3], [0, 2, 1, 3], [0, 3, 1, 2]])


def _vertices(plex: PETSc.DMPlex, cell: int) -> np.ndarray:
    return plex.getTransitiveClosure(cell)[0][-4:]


@cache
def _turns() -> dict[int, tuple[int, np.ndarray]]:
    """For each diagonal, an orientation that selects it and the new order of the vertices, found by trial."""
    corners = np.eye(4, 3, -1)
    turns: dict[int, tuple[int, np.ndarray]] = {}
    for orientation in range(12):
        plex = PETSc.DMPlex().createFromCellList(3, [[0, 1, 2, 3]], corners, comm=PETSc.COMM_SELF)
        before = _vertices(plex, 0).tolist()
        plex.orientPoint(0, orientation)
        order = np.array([before.index(each) for each in _vertices(plex, 0)])
        plex.setRefinementUniform(True)
        fine = plex.refine()
        edges = _points(fine, np.array([fine.getCone(each) for each in range(*fine.getDepthStratum(1))]))
        end, _ = edges[abs(edges.mean(axis=1) - corners.mean(axis=0)).sum(axis=1).argmin()]
        midpoints = _points(plex, np.array(before))[PAIRINGS].reshape(3, 2, 2, 3).mean(axis=2)
        turns.setdefault(int(abs(midpoints - end).sum(axis=2).argmin()) // 2, (orientation, order))
    return turns


def _points(plex: PETSc.DMPlex, vertices: np.ndarray) -> np.ndarray:
    return vertex_positions(plex)[vertices - plex.getDepthStratum(0)[0]]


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
    diagonal, one_edge, other_edge = ((each**2).sum(axis=2) for each in (a + b - c - d, a - b, c - d))
    # In a box mesh two diagonals tie. The one between like edges makes the children similar to their parent.
    choices = (diagonal + 1e-6 * abs(one_edge - other_edge)).argmin(axis=1)
    orientations, orders = (np.array([_turns()[k][part] for k in range(3)])[choices] for part in (0, 1))
    turn_cells(plex, orientations)
    if is_periodic:
        corners[:] = np.take_along_axis(corners, orders[:, :, None], axis=1)
