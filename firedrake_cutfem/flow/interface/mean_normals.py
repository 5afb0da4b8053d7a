"""The interface's normal as a mean over the cells around a contact line."""

import firedrake as fd
import numpy as np
from mpi4py import MPI

from ... import backend
from ...cut.assembly.cells import CellIntegrals
from ...cut.geometry.cuts import Cut
from ...cut.mesh.points import values_in_cells
from .wetting import Lines


class MeanNormals:
    """The interface's normal, weighted by its area in the cells around each vertex.

    Phase change drives a flow through a line that is held. That shears the level set, whose slope in the
    line's own cell then says little, least of all if the interface only clips that cell.
    """

    def __init__(self, cut: Cut, degree: int) -> None:
        self._space = fd.VectorFunctionSpace(cut.mesh, "CG", 1)
        self._integrals = CellIntegrals(cut.interface, list(cut.normal), cut.interface(degree=degree))

    def at(self, lines: Lines) -> np.ndarray:
        """They are not of unit length. Collective."""
        cells, integrals = self._integrals()
        sums = np.zeros((backend.node_counts(self._space)[1], len(integrals)))
        np.add.at(sums, backend.cell_nodes(self._space)[cells], integrals.T[:, None])
        backend.reduce_halo(self._space, sums, MPI.SUM)
        return values_in_cells(self._space, sums, lines.cells, lines.places(self._space.mesh()))
