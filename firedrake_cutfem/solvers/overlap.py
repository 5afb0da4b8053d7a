"""A rank's nodes together with their neighbours on other ranks, for a restricted additive Schwarz method."""

import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI
from scipy.sparse import csr_array

from .inner import submatrix


class Overlap:
    """Adds *ghosts*: other ranks' nodes, of `size` unknowns, that `matrix` couples to `chosen` ones."""

    def __init__(self, matrix: PETSc.Mat, size: int, chosen: np.ndarray) -> None:
        self._size, self._comm, (start, stop) = size, matrix.comm.tompi4py(), matrix.owner_range
        rows = submatrix(matrix, size * np.flatnonzero(chosen))
        columns = np.unique(rows.getValuesCSR()[1])
        rows.destroy()
        self._owned = PETSc.IS().createStride(stop - start, start, 1, PETSc.COMM_SELF)
        self._ghosts = PETSc.IS().createGeneral(
            columns[(columns < start) | (columns >= stop)], PETSc.COMM_SELF
        )
        self._own_values = matrix.createVecRight()
        self._ghost_values = PETSc.Vec().createSeq(self._ghosts.size, comm=PETSc.COMM_SELF)
        self._scatter = PETSc.Scatter().create(self._own_values, self._ghosts, self._ghost_values, None)

    def rim(self, matrix: PETSc.Mat) -> list[PETSc.Mat]:
        """The blocks to the right of this rank's diagonal one, below it, and in the corner."""
        owned, ghosts = self._owned, self._ghosts
        return matrix.createSubMatrices([owned, ghosts, ghosts], [ghosts, owned, ghosts])

    def extend(self, values: np.ndarray) -> np.ndarray:
        """This rank's part of a vector, followed by the ghosts'."""
        self._own_values.array[:] = values
        self._scatter.scatter(self._own_values, self._ghost_values)
        return np.concatenate([values, self._ghost_values.array_r])

    def complete(self, patches: csr_array, names: np.ndarray) -> csr_array:
        """The patches with their ghosts. The parts of one patch have the same name on every rank."""
        members = csr_array(patches.T)
        counts = np.diff(members.indptr)
        width = self._comm.allreduce(counts.max(initial=1), MPI.MAX)
        table = np.full((len(counts), width), -1.0)
        table[np.arange(width) < counts[:, None]] = names[members.indices]
        table = np.array([self.extend(np.repeat(column, self._size))[:: self._size] for column in table.T])
        _, nodes = places = np.nonzero(table >= 0)
        distinct, rows = np.unique(table[places], return_inverse=True)
        return csr_array((np.ones(len(nodes)), (rows, nodes)), shape=(len(distinct), table.shape[1]))

    def destroy(self) -> None:
        for resource in (self._scatter, self._own_values, self._ghost_values, self._owned, self._ghosts):
            resource.destroy()
