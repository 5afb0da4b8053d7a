"""A uniformly refined mesh, with the coarse P1 space as a subspace of its own."""

import firedrake as fd
import numpy as np
from mpi4py import MPI

from ... import backend
from ...support.errors import InputError
from ..mesh.meshes import cellwise_space
from .regions import Region


class Refinement:
    """`mesh` is the coarse mesh refined once.

    A coarse P1 function is a fine one whose value at each node is the mean of those at its two `parents`:
    the ends of the coarse edge that the node halves, or the node itself twice. Parents that lie beyond
    the halo are -1; no cell that this rank integrates over has such a node.
    """

    def __init__(self, coarse: fd.MeshGeometry) -> None:
        self.mesh, is_coarse, positions = backend.refine_once(coarse)
        cells = backend.cell_nodes(fd.FunctionSpace(self.mesh, "CG", 1))

        # A midpoint shares a fine cell with the two ends of its edge and with no other coarse vertex.
        coarse_vertex = np.where(is_coarse[cells], cells, -1).max(axis=1)
        corner_cells = coarse_vertex >= 0
        nodes = cells[corner_cells].ravel()
        neighbours = np.repeat(coarse_vertex[corner_cells], cells.shape[1])
        low, high = np.full(len(is_coarse), len(is_coarse)), np.full(len(is_coarse), -1)
        np.minimum.at(low, nodes, neighbours)
        np.maximum.at(high, nodes, neighbours)
        self.parents = np.column_stack([low, high]).astype(np.int32)
        self.parents[~is_coarse & (low >= high)] = -1

        self._cell_space = cellwise_space(self.mesh)
        self._coarse_cell = backend.coarse_cells(self.mesh)
        self._coarse_count = backend.owned_count(coarse)
        if coarse.comm.allreduce(backend.has_moved(coarse), MPI.LOR):
            if self.mesh.coordinates.ufl_element().family() != "Lagrange":
                raise InputError("a periodic mesh cannot be refined after its coordinates have been changed")
            backend.assign(self.mesh.coordinates, positions[self.parents].mean(axis=1))

    def whole_coarse_cells(self, cells: np.ndarray) -> np.ndarray:
        """The children of the coarse cells that have a child among `cells`. Collective."""
        owned = len(self._coarse_cell)
        touched = np.zeros(self._coarse_count, dtype=bool)
        touched[self._coarse_cell[cells[:owned]]] = True
        grown = np.zeros(len(cells), dtype=np.int32)
        grown[:owned] = touched[self._coarse_cell]
        return backend.update_halo(self._cell_space, grown).astype(bool)


class CoarseRegion(Region):
    """A region of a refined mesh, grown to whole coarse cells, for a field in the coarse P1 space."""

    def __init__(self, refinement: Refinement, region: Region) -> None:
        super().__init__(refinement.mesh)
        self._refinement, self._region = refinement, region
        self.parents = refinement.parents
        self.update()

    def update(self) -> None:
        grow = self._refinement.whole_coarse_cells
        self.set_cells(grow(self._region.cells), grow(self._region.stabilised))
