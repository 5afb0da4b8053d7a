"""Removing bodies that are too small for the mesh."""

import numpy as np
from mpi4py import MPI

from ... import backend
from ...cut.geometry.cuts import Cut
from ...cut.geometry.sides import Side
from ...cut.geometry.weights import entities
from ...cut.mesh import simplex
from ...cut.mesh.meshes import cell_corners, marked_nodes
from ..band import NarrowBand
from ..bodies import Bodies


def remove_unresolved(
    cut: Cut, band: NarrowBand, spacing: np.ndarray, side: Side, spared: np.ndarray
) -> list[np.ndarray] | None:
    """Give the other side each body of `side` with less than half a mesh box's volume. `cut` is not updated.

    Bodies that touch the cells in the mask `spared` stay, because they may be entering.
    Returns the centres of those that had any volume to speak of, or None if nothing was removed.
    """
    cells = entities((band.cells & side.cells)[: backend.owned_count(cut.mesh)])
    is_negative = side is cut.negative
    bodies = Bodies(cut.sign_space, cut.negative_nodes == is_negative, cells)
    dimension = cut.mesh.geometric_dimension
    filled = bodies.sums(side.shares(cells))
    is_small = (filled < {2: 1.0, 3: 3.0}[dimension]) & (bodies.sums(spared[cells]) == 0)
    if cut.walls:  # A pore between obstacles may be as small, and is no body.
        is_small &= bodies.sums(cut.cells[cells]) > 0
    if not is_small.any():
        return None
    space, doomed = cut.level_set.function_space(), np.append(is_small, False)[bodies.of_cell]
    depths = np.zeros(backend.node_counts(space)[1])
    depths[backend.cell_nodes(space)[cells[doomed]]] = 0.1 * spacing[cells[doomed], None]
    backend.reduce_halo(space, depths, MPI.MAX)
    values, sign = backend.read(cut.level_set), 1 if is_negative else -1
    backend.assign(cut.level_set, np.where(depths > 0, sign * np.maximum(sign * values, depths), values))

    centres = cell_corners(cut.mesh, cells).mean(axis=1)
    means = (
        np.column_stack([bodies.sums(along_axis) for along_axis in centres.T])
        / bodies.sums(np.ones(len(cells)))[:, None]
    )
    return list(means[is_small & (filled > 1e-9)])


def undo_new_specks(cut: Cut, before: np.ndarray, spared: np.ndarray) -> None:
    """Give a node that has changed sides all alone its value in `before` again, and update `cut`. Collective.

    Such a speck has hardly any volume, and no neighbour that could hold its unknowns. The nodes of the cells
    in the mask `spared` stay as they are.
    """
    space, values = cut.level_set.function_space(), backend.read(cut.level_set)
    cells = entities(cut.cells[: backend.owned_count(cut.mesh)])
    nodes = backend.cell_nodes(space)[cells]
    if cut.degree == 1:
        nodes = nodes[:, simplex.vertex_nodes(backend.reference_element(space))]
    is_negative = values[nodes] < 0
    has_company = (
        np.where(is_negative, *(on_side.sum(axis=1)[:, None] for on_side in (is_negative, ~is_negative))) > 1
    )
    must_stay = marked_nodes(space, nodes[has_company | spared[cells, None]])
    is_speck = marked_nodes(space, nodes) & ~must_stay & ((values < 0) != (before < 0))
    if space.comm.allreduce(is_speck.any(), MPI.LOR):
        backend.assign(cut.level_set, np.where(is_speck, before, values))
        cut.update()
