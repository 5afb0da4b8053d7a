"""A mesh in the making. PETSc refines and partitions it, and only the last one becomes Firedrake's."""

from typing import Any

import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI

from .. import backend
from ..cut.mesh.meshes import global_max
from .cells import UNMARKED, AdaptedMesh, CellList
from .partition import Loads, new_owners
from .seams import Seams

# In a slightly sheared mesh the directions of equal edges decide which is split first, and not round-off.
TIE_BREAKER = np.eye(3) + 1e-6 * np.sqrt([[2, 3, 5], [7, 110, 13], [17, 19, 530]])
#: The cells are partitioned between levels if a rank would get this many times the mean.
LOPSIDED = 1.5


def _volumes(corners: np.ndarray) -> np.ndarray:
    return abs(np.linalg.det(corners[:, 1:] - corners[:, :1]))


class Triangulation:
    """`corners` and `splits` have a row for each of this rank's cells. Everything is collective."""

    def __init__(self, plex: PETSc.DMPlex, seams: Seams, comm: Any) -> None:
        self._plex, self._seams, self.comm = plex, seams, comm
        self._read_corners()
        self.splits = np.zeros(len(self.corners), dtype=np.int32)
        self.cell_count = comm.allreduce(len(self.corners))

    def _read_corners(self) -> None:
        self.corners = self._seams.joined(
            backend.vertex_positions(self._plex)[backend.cell_vertices(self._plex)]
        )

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

    def _partition(self, loads: Loads, is_marked: np.ndarray | bool = False) -> np.ndarray:
        """Returns the marks of this rank's new cells."""
        owners = new_owners(self._plex, loads, self.comm)
        self.splits, marks = np.divmod(backend.distribute(self._plex, owners, 2 * self.splits + is_marked), 2)
        self._read_corners()
        return marks > 0

    def refined(self, is_marked: np.ndarray) -> "Triangulation":
        """It may first partition this mesh anew, so that no few ranks make all the children."""
        children = np.where(is_marked, 2 ** self.corners.shape[2], 1)
        if max(counts := self.comm.allgather(children.sum())) > LOPSIDED * np.mean(counts):
            is_marked = self._partition(Loads(children), is_marked)
        seams, positions, size = self._seams, backend.vertex_positions(self._plex), self.corners.shape[2]
        # PETSc overrates the lengths of edges across a seam. In a box, that changes none of its choices.
        points, positions[:] = positions.copy(), positions @ TIE_BREAKER[:size, :size]
        plex, parents, ends = backend.refine_marked(self._plex, is_marked)
        positions[:] = points
        backend.vertex_positions(plex)[:] = seams.wrapped(seams.joined(points[ends]).mean(axis=1))
        fine = Triangulation(plex, seams, self.comm)
        shrinkage = _volumes(self.corners)[parents] / _volumes(fine.corners)
        fine.splits = self.splits[parents] + np.rint(np.log2(shrinkage)).astype(np.int32)
        return fine

    def localised_plex(self) -> PETSc.DMPlex:
        """With the coordinates that Firedrake needs on a periodic mesh. That ends its refinement."""
        plex, (start, periods) = self._plex, self._seams
        if periods.any():
            widths = [1.1 * global_max(widths, self.comm) for widths in np.ptp(self.corners, axis=1).T]
            plex.setPeriodicity(np.where(periods, widths, -1.0), start, np.where(periods, periods, -1.0))
            plex.setSparseLocalize(False)
            plex.localizeCoordinates()
        return plex

    def finished(self, loads: Loads | None) -> AdaptedMesh:
        """With the cells' `loads`, the ranks get equal shares of these."""
        if loads is not None and self.comm.size > 1:
            self._partition(loads)
        return AdaptedMesh(*backend.mesh_from_plex(self.localised_plex(), self.comm, self.splits))
