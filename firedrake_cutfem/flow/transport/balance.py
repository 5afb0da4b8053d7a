"""Gives each body its target amount."""

import firedrake as fd
import numpy as np
from mpi4py import MPI

from ... import backend
from ...cut.geometry.weights import entities
from ...cut.mesh.meshes import marked_nodes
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

    def settle_surfactant(self, values: np.ndarray, targets: np.ndarray) -> np.ndarray:
        """The change of nodal `values`, in proportion to their size, that meets the sums of `targets`.

        What would more than double a set's amount goes to the largest, as does that of a set that is gone.
        """
        if self.are_empty:
            return np.zeros_like(values)
        shapes, largest = abs(values), self._sizes.argmax()
        defects = np.where(self._is_open, 0.0, self._sums(targets - self._weights * values))
        rooms = self._sums(self._weights * shapes).clip(0)
        taken = defects.clip(-rooms, rooms)
        taken[largest] += (defects - taken).sum()
        if rooms[largest] == 0:
            shapes, rooms[largest] = np.where(self._of_node == largest, 1.0, shapes), self._sizes[largest]
        return shapes * (taken / np.where(rooms > 0, rooms, np.inf))[self._of_node]

    def settle_scalar(
        self, values: np.ndarray, initial: np.ndarray, targets: np.ndarray, target_volumes: np.ndarray
    ) -> np.ndarray:
        """The change of nodal `values` that meets the sums of `targets`, given those of `target_volumes`.

        Volume that a set has gained or lost holds the set's mean value. An error in the volume thus changes
        no value, and nothing depends on the scalar's zero. What is gained from a set that is gone holds that
        set's value. The change goes where the values have left their `initial` ones, and at most doubles
        that departure; the rest is uniform.
        """
        amounts, volumes = self._sums(targets), self._sums(target_volumes)
        present, is_there = self._sums(self._weights * values), self._sizes > 0
        is_closed, sizes = is_there & ~self._is_open, np.where(is_there, self._sizes, np.inf)
        means, gained = present / sizes, self._sizes - volumes
        defects = amounts + means * gained - present
        is_gone, growth = ~is_there & ~self._is_open, np.where(is_there, gained.clip(0), 0.0)
        if (freed := volumes[is_gone].sum()) > 0:
            defects += growth / max(growth.sum(), freed) * (amounts[is_gone].sum() - means * freed)
        defects = np.where(is_closed, defects, 0.0)

        shapes = abs(values - initial)
        rooms = self._sums(self._weights * shapes).clip(0)
        shaped = defects.clip(-rooms, rooms)
        factors, uniform = shaped / np.where(rooms > 0, rooms, np.inf), (defects - shaped) / sizes
        return shapes * factors[self._of_node] + uniform[self._of_node]
