"""Gives each body the amount that is due to it."""

import firedrake as fd
import numpy as np
from mpi4py import MPI

from ... import backend
from ...cut.meshes import marked_nodes
from ...cut.weights import entities
from ...levelset.bodies import Bodies


class Accounts:
    """One for each connected set of the `cells`, a mask. Every method is collective.

    `weights` are the integrals of the basis functions over what is there now. A set that has one of
    `open_cells` keeps no account, because nothing says exactly what has left it.
    """

    def __init__(
        self, space: fd.FunctionSpace, cells: np.ndarray, weights: np.ndarray, open_cells: np.ndarray
    ) -> None:
        self._comm, self._weights = space.comm, weights
        owned = entities(cells[: backend.owned_count(space.mesh())])
        nodes = backend.cell_nodes(space)[owned]
        bodies = Bodies(space, marked_nodes(space, nodes), owned)
        self._count, self._of_node = bodies.count, np.full(len(weights), bodies.count, dtype=np.int32)
        self._of_node[nodes] = bodies.of_cell[:, None]
        backend.reduce_halo(space, self._of_node, MPI.MIN)
        self._is_open = np.append(bodies.sums(open_cells[owned]) > 0, False)
        self._sizes = self._sums(weights)

    def _sums(self, values: np.ndarray) -> np.ndarray:
        """The last is for the nodes that are in no set."""
        return self._comm.allreduce(np.bincount(self._of_node, values, self._count + 1).astype(float))

    @property
    def are_empty(self) -> bool:
        return not self._sizes.max() > 0

    def settle(self, values: np.ndarray, due: np.ndarray) -> np.ndarray:
        """The change of nodal `values`, in proportion to their size, that gives each set its sum of `due`.

        What would more than double a set's amount goes to the largest, as does that of a set that is gone.
        """
        if self.are_empty:
            return np.zeros_like(values)
        shapes, largest = abs(values), self._sizes.argmax()
        defects = np.where(self._is_open, 0.0, self._sums(due - self._weights * values))
        rooms = self._sums(self._weights * shapes).clip(0)
        taken = defects.clip(-rooms, rooms)
        taken[largest] += (defects - taken).sum()
        if rooms[largest] == 0:
            shapes, rooms[largest] = np.where(self._of_node == largest, 1.0, shapes), self._sizes[largest]
        return shapes * (taken / np.where(rooms > 0, rooms, np.inf))[self._of_node]
