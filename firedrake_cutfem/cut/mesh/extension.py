"""Values for the nodes that a region gains as it moves."""

import firedrake as fd
import numpy as np
from mpi4py import MPI

from ... import backend
from .meshes import marked_nodes


def extended(
    space: fd.FunctionSpace, values: np.ndarray, is_known: np.ndarray, cells: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Spread nodal `values` through the mask `cells`, layer by layer, as means of known neighbours.

    Returns the values, and where they are known now. Collective.
    """
    values, is_known, owned = values.copy(), is_known.copy(), backend.owned_count(space.mesh())
    nodes = backend.cell_nodes(space)[:owned].compress(cells[:owned], axis=0)
    is_wanted = marked_nodes(space, nodes) & ~is_known
    while True:
        nodes = nodes.compress(is_wanted[nodes].any(axis=1), axis=0)
        weights = is_known[nodes]
        if not space.comm.allreduce(weights.any(), MPI.LOR):
            return values, is_known
        sums = np.zeros((len(values), 2))
        in_cells = np.column_stack([np.where(weights, values[nodes], 0).sum(axis=1), weights.sum(axis=1)])
        np.add.at(sums, nodes, in_cells[:, None])
        backend.reduce_halo(space, sums, MPI.SUM)
        layer = np.flatnonzero(is_wanted & (sums[:, 1] > 0))
        values[layer] = sums[layer, 0] / sums[layer, 1]
        is_known[layer], is_wanted[layer] = True, False
