"""Values for the nodes that a region gains as it moves."""

import firedrake as fd
import numpy as np
from mpi4py import MPI

from ... import backend
from .meshes import marked_nodes


def extended(
    space: fd.FunctionSpace, values: np.ndarray, is_known: np.ndarray, cells: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Spread nodal `values`, or rows of them, through the mask `cells`, as means of known neighbours.

    Returns the values, and where they are known now. Collective.
    """
    values, is_known, owned = values.copy(), is_known.copy(), backend.owned_count(space.mesh())
    nodes = backend.cell_nodes(space)[:owned].compress(cells[:owned], axis=0)
    is_wanted = marked_nodes(space, nodes) & ~is_known
    columns = values if values.ndim > 1 else values[:, None]
    while True:
        nodes = nodes.compress(is_wanted[nodes].any(axis=1), axis=0)
        weights = is_known[nodes]
        if not space.comm.allreduce(weights.any(), MPI.LOR):
            return values, is_known
        in_cells = [*np.where(weights[..., None], columns[nodes], 0).sum(axis=1).T, weights.sum(axis=1)]
        sums = np.column_stack(
            [np.bincount(nodes.ravel(), sum_.repeat(nodes.shape[1]), len(values)) for sum_ in in_cells]
        ).astype(float)
        backend.reduce_halo(space, sums, MPI.SUM)
        layer = np.flatnonzero(is_wanted & (sums[:, -1] > 0))
        columns[layer] = sums[layer, :-1] / sums[layer, -1:]
        is_known[layer], is_wanted[layer] = True, False
