"""The values of functions at fixed points."""

import firedrake as fd
import numpy as np
from scipy.spatial import KDTree

from ... import backend
from . import simplex
from .meshes import cell_corners

# A point this small a part of a cell outside the mesh lies on its boundary, but for rounded digits.
TOLERANCE = 1e-4
# Symmetric meshes put many nodes equally far from two points. Looking from a place shifted in a direction
# that no mesh shares makes the choice independent of round-off, and so of the number of ranks.
TIE_BREAKER = 1e-7 * np.array([1.0, np.sqrt(2.0), np.pi])


def search_tree(points: np.ndarray) -> KDTree:
    """Use this and not SciPy's default, which can recurse for ever on points with a coordinate of zero.

    It splits them at the next number after zero, and kernels built with -ffast-math flush that to zero.
    """
    return KDTree(points, balanced_tree=False)


def bounds(points: np.ndarray, margin: float = 0.0) -> np.ndarray:
    """The lower and the upper corner of a box around `points` [..., direction]."""
    rows = points.reshape(-1, points.shape[-1])
    return np.array([rows.min(axis=0, initial=np.inf) - margin, rows.max(axis=0, initial=-np.inf) + margin])


def values_in_cells(
    space: fd.FunctionSpace, nodal_values: np.ndarray, cells: np.ndarray, places: np.ndarray
) -> np.ndarray:
    """At one barycentric point in each of `cells`, from a row for each local node of a Lagrange space."""
    if not len(cells):
        return nodal_values[:0]
    (basis,) = backend.reference_element(space).tabulate(0, places[:, 1:]).values()
    return np.einsum("np,pn...->p...", basis, nodal_values[backend.cell_nodes(space)[cells]])


class Points:
    """`positions` [point, direction] are the same on all ranks. Everything is collective.

    They are looked for `among` some of the owned cells, or else in all.
    """

    def __init__(self, mesh: fd.MeshGeometry, positions: np.ndarray, among: np.ndarray | None = None) -> None:
        self._comm, self._count = mesh.comm, len(positions)
        among = np.arange(backend.owned_count(mesh)) if among is None else among
        corners = cell_corners(mesh, among)
        margins = 0.1 * np.ptp(corners, axis=1)
        low, high = corners.min(axis=1) - margins, corners.max(axis=1) + margins
        cells = np.zeros(self._count, dtype=int)
        barycentric = np.full((self._count, corners.shape[1]), -np.inf)
        for k, position in enumerate(positions):
            near = np.flatnonzero(((low <= position) & (position <= high)).all(axis=1))
            if len(near):
                gradients = simplex.barycentric_gradients(corners[near])
                candidates = 1 + np.einsum("cvk,cvk->cv", gradients, position - corners[near])
                deepest = candidates.min(axis=1).argmax()
                cells[k], barycentric[k] = among[near[deepest]], candidates[deepest]
        depths = np.array(self._comm.allgather(barycentric.min(axis=1)))
        self.is_in_mesh = depths.max(axis=0) >= -TOLERANCE
        self._is_mine = self.is_in_mesh & (depths.argmax(axis=0) == self._comm.rank)
        self._cells, self._places = cells[self._is_mine], barycentric[self._is_mine]

    def evaluate(self, space: fd.FunctionSpace, nodal_values: np.ndarray) -> np.ndarray:
        """A row for each point, from a row for each local node of a Lagrange space."""
        values = np.zeros((self._count, *nodal_values.shape[1:]))
        values[self._is_mine] = values_in_cells(space, nodal_values, self._cells, self._places)
        return self._comm.allreduce(values)
