"""A mesh in the making. PETSc refines and partitions it, and only the last one becomes Firedrake's."""

import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI

from .. import backend
from ..cut.meshes import global_max
from .cells import UNMARKED, AdaptedMesh, CellList
from .seams import Seams

# In a slightly sheared mesh the directions of equal edges decide which is split first, and not round-off.
TIE_BREAKER = np.eye(3) + 1e-6 * np.sqrt([[2, 3, 5], [7, 110, 13], [17, 19, 530]])


def _volumes(corners: np.ndarray) -> np.ndarray:
    return abs(np.linalg.det(corners[:, 1:] - corners[:, :1]))


class Triangulation:
    """`corners` and `splits` have a row for each of this rank's cells. Everything is collective."""

    def __init__(self, plex: PETSc.DMPlex, seams: Seams, comm: MPI.Comm) -> None:
        self._plex, self._seams, self.comm = plex, seams, comm
        self.corners = seams.joined(backend.vertex_positions(plex)[backend.cell_vertices(plex)])
        self.splits = np.zeros(len(self.corners), dtype=np.int32)
        self.cell_count = comm.allreduce(len(self.corners))
        self._crease: np.ndarray | None = None

    @classmethod
    def of(cls, cells: CellList, seams: Seams, comm: MPI.Comm) -> "Triangulation":
        plex = backend.plex_from_cells(cells.vertices, seams.wrapped(cells.corners), comm)
        rows, opposite = np.nonzero(cells.markers != UNMARKED)
        others = np.arange(cells.corners.shape[2])
        facets = backend.cell_vertices(plex)[rows[:, None], others + (others >= opposite[:, None])]
        backend.mark_facets(plex, facets, cells.markers[rows, opposite])
        made = cls(plex, seams, comm)
        made.splits = cells.splits
        return made

    def _middle_planes(self) -> np.ndarray:
        """Along each axis, the coordinate of a vertex that is nearest to the middle of the period."""
        middle, points = self._seams.start + self._seams.periods / 2, backend.vertex_positions(self._plex)
        for _ in range(2):
            nearest = np.take_along_axis(
                points, np.argsort(abs(points - middle - 1e-9 * self._seams.periods), axis=0)[:1], 0
            )
            points = np.concatenate(self.comm.allgather(nearest))
        return points[0]

    def refined(self, is_marked: np.ndarray) -> "Triangulation":
        seams, positions, size = self._seams, backend.vertex_positions(self._plex), self.corners.shape[2]
        crease = self._middle_planes() if self._crease is None else self._crease
        # PETSc splits the longest edges first, and would take those across a seam for the longest.
        points, positions[:] = positions.copy(), seams.folded(positions, crease) @ TIE_BREAKER[:size, :size]
        plex, parents, ends = backend.refine_marked(self._plex, is_marked)
        positions[:] = points
        backend.vertex_positions(plex)[:] = seams.wrapped(seams.joined(points[ends]).mean(axis=1))
        fine = Triangulation(plex, seams, self.comm)
        shrinkage = _volumes(self.corners)[parents] / _volumes(fine.corners)
        fine.splits, fine._crease = (
            self.splits[parents] + np.rint(np.log2(shrinkage)).astype(np.int32),
            crease,
        )
        return fine

    def localised_plex(self) -> PETSc.DMPlex:
        """With the coordinates that Firedrake needs on a periodic mesh. It cannot be refined here any more."""
        plex, (start, periods) = self._plex, self._seams
        if periods.any():
            widths = [1.1 * global_max(each, self.comm) for each in np.ptp(self.corners, axis=1).T]
            plex.setPeriodicity(np.where(periods, widths, -1.0), start, np.where(periods, periods, -1.0))
            plex.setSparseLocalize(False)
            plex.localizeCoordinates()
        return plex

    def finished(self, weights: np.ndarray | None) -> AdaptedMesh:
        """With the cells' `weights`, which are about one or more, the ranks get equal shares of these."""
        whole = None if weights is None else np.rint(4 * weights).astype(int)
        return AdaptedMesh(*backend.mesh_from_plex(self.localised_plex(), self.comm, self.splits, whole))
