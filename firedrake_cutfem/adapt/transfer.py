"""Values on their way between two meshes that are partitioned in different ways."""

import firedrake as fd
import numpy as np
from mpi4py import MPI

from .. import backend
from ..cut.mesh import simplex
from ..cut.mesh.exchange import Exchange
from ..cut.mesh.meshes import cell_corners, node_coordinates
from ..cut.mesh.points import TOLERANCE, search_tree
from ..support.errors import SimulationError
from .districts import Districts

#: This many pairs of a point and a cell are tried at a time, which bounds the memory.
BATCH = 200_000
#: The nearest cells that are tried for a point, in a rough search and in one that may miss.
ROUGH_TRIES, PATIENT_TRIES = 6, 216


def search_cells(corners: np.ndarray, points: np.ndarray, most_tries: float) -> tuple[np.ndarray, np.ndarray]:
    """The cell that holds each point best, and the barycentric place in it."""
    cells, places = np.zeros(len(points), dtype=int), np.full((len(points), corners.shape[1]), -np.inf)
    centres, gradients = corners.mean(axis=1), simplex.barycentric_gradients(corners)
    tree, pending, tries = search_tree(centres), np.arange(len(points)), 1
    while len(pending) and tries <= min(most_tries, len(corners)):
        for batch in np.array_split(pending, min(len(pending), len(pending) * tries // BATCH + 1)):
            near = tree.query(points[batch], tries)[1].reshape(len(batch), tries)
            trials = 1 / corners.shape[1] + np.einsum(
                "pcvk,pck->pcv", gradients[near], points[batch, None] - centres[near]
            )
            best = np.arange(len(batch)), trials.min(axis=2).argmax(axis=1)
            cells[batch], places[batch] = near[best], trials[best]
        pending = pending[places[pending].min(axis=1) < -1e-8]
        tries = min(6 * tries, max(len(corners), tries + 1))
    return cells, places


class Located:
    """Each rank's `points`, in the cells of all ranks, whose own have these `corners`. Collective.

    If it `is_rough`, a point may get a neighbour of its cell, and one outside the mesh is dropped or gets
    a cell nearby. If it `may_miss`, only the latter holds. `cells` and `places` are those of all ranks'
    points that lie in this rank's cells.
    """

    def __init__(
        self,
        corners: np.ndarray,
        points: np.ndarray,
        comm: MPI.Comm,
        is_rough: bool = False,
        may_miss: bool = False,
    ) -> None:
        self._count, self._cell_count = len(points), len(corners)
        lows, highs = corners.min(axis=1), corners.max(axis=1)
        lows, highs = lows - TOLERANCE * (highs - lows), highs + TOLERANCE * (highs - lows)
        # Cells and points meet on a third rank, since two partitions may have nothing in common.
        districts = Districts(np.concatenate([corners.mean(axis=1), points]), comm)
        (offered, of_cells), (self._sent, of_points) = (
            districts.meeting(*box) for box in ((lows, highs), (points, points))
        )
        from_owners, self._to_districts = Exchange(of_cells, comm), Exchange(of_points, comm)
        cells, places = search_cells(
            from_owners.forward(corners[offered]),
            self._to_districts.forward(points[self._sent]),
            ROUGH_TRIES if is_rough else PATIENT_TRIES if may_miss else np.inf,
        )
        depths = places.min(axis=1)
        if not (is_rough or may_miss) and comm.allreduce(bool((depths < -TOLERANCE).any()), MPI.LOR):
            raise SimulationError("the old and the new mesh do not cover the same domain")
        self._is_found = np.isfinite(depths)
        cells = cells[self._is_found]
        self._to_owners = Exchange(from_owners.sources[cells], comm)
        self.cells = self._to_owners.forward(from_owners.forward(offered)[cells])
        self.places = self._to_owners.forward(places[self._is_found])

    def _to_cells(self, values: np.ndarray) -> np.ndarray:
        return self._to_owners.forward(self._to_districts.forward(values[self._sent])[self._is_found])

    def to_points(self, values: np.ndarray) -> np.ndarray:
        """A row for each of this rank's points, from one for each of `cells`."""
        in_district = np.zeros((len(self._is_found), *values.shape[1:]), dtype=values.dtype)
        in_district[self._is_found] = self._to_owners.back(values)
        result = np.empty((self._count, *values.shape[1:]), dtype=values.dtype)
        result[self._sent] = self._to_districts.back(in_district)
        return result

    def cell_sums(self, values: np.ndarray) -> np.ndarray:
        """For each of this rank's cells, the sum of the `values` of the points in it."""
        return np.bincount(self.cells, self._to_cells(values), self._cell_count).astype(float)


def owned_corners(mesh: fd.MeshGeometry) -> np.ndarray:
    return cell_corners(mesh)[: backend.owned_count(mesh)]


class Transfer:
    """Interpolation between Lagrange spaces on two meshes, which is exact where their cells are the same."""

    def __init__(self, source: fd.MeshGeometry, target: fd.MeshGeometry) -> None:
        self._source, self._target = source, target
        self._located: dict[int, Located] = {}

    def __call__(
        self, space: fd.FunctionSpace, values: np.ndarray, keeps_sign: bool = False
    ) -> tuple[fd.FunctionSpace, np.ndarray]:
        """The like of `space` on the target mesh, and its nodal values. Collective.

        Whole numbers come from the nearest node. If it `keeps_sign`, a cell without a change of sign among
        its nodes gets none between them.
        """
        target = fd.FunctionSpace(self._target, space.ufl_element())
        (owned, total), degree = backend.node_counts(target), space.ufl_element().degree()
        if degree not in self._located:
            points = node_coordinates(target)[:owned]
            self._located[degree] = Located(owned_corners(self._source), points, space.comm)
        located = self._located[degree]
        nodal = values[backend.cell_nodes(space)[located.cells]]
        moved = np.zeros((total, *values.shape[1:]), dtype=values.dtype)
        moved[:owned] = located.to_points(evaluated(space, nodal, located.places, keeps_sign))
        return target, backend.update_halo(target, moved)


def evaluated(space: fd.FunctionSpace, nodal: np.ndarray, places: np.ndarray, keeps_sign: bool) -> np.ndarray:
    """`nodal` has the values [point, node, ...] of each point's cell."""
    if not len(places):
        return nodal[:, 0]
    (basis,) = backend.reference_element(space).tabulate(0, places[:, 1:]).values()
    if nodal.dtype.kind == "i":
        return nodal[np.arange(len(nodal)), basis.argmax(axis=0)]
    values = np.einsum("np,pn...->p...", simplex.without_noise(basis), nodal)
    if keeps_sign:
        low, high = nodal.min(axis=1), nodal.max(axis=1)
        # A polynomial through the kinks of a distance overshoots. Beside the interface it is to be trusted.
        is_far = np.minimum(abs(low), abs(high)) > (high - low) / 20
        values = np.where((low * high > 0) & is_far & (values * low <= 0), values.clip(low, high), values)
    return values
