"""Breaking necks around the axis of an axisymmetric flow."""

import numpy as np
from mpi4py import MPI

from ... import backend
from ...cut.geometry.cuts import Cut
from ...cut.geometry.weights import entities
from ...cut.mesh.meshes import cell_corners, global_max
from ..polynomials import Polynomials

#: The least radius of a neck, in spacings of the velocity's nodes.
THINNEST = 0.25
#: A surface that widens faster than this along the axis is a body's tip.
STEEPEST = 0.5


def break_necks(cut: Cut, coordinates: np.ndarray, spacing: np.ndarray) -> bool:
    """Give the other side the axis's nodes in necks that the mesh cannot hold. `cut` is not updated.

    Nothing flows across the axis, so transport alone would leave a thread there. `coordinates` are those of
    the level set's nodes, and `spacing` is by cell. Returns whether anything broke. Collective.
    """
    space, cells = cut.level_set.function_space(), entities(cut.cells[: backend.owned_count(cut.mesh)])
    nodes = backend.cell_nodes(space)[cells]
    rows, columns = np.nonzero(abs(coordinates[nodes, 0]) < 1e-9 * spacing[cells, None])
    cells, nodes = cells[rows], nodes[rows, columns]
    radii, values = THINNEST * spacing[cells], backend.read(cut.level_set)
    level_set = Polynomials.of(cut.level_set, cells, cell_corners(cut.mesh, cells))
    beside, gradients = level_set.at(np.column_stack([radii, coordinates[nodes, 1]]))
    is_thin = (beside * values[nodes] < 0) & (abs(gradients[:, 1]) < STEEPEST * abs(gradients[:, 0]))
    if not global_max(is_thin, space.comm):
        return False
    depths = np.zeros(len(values))
    np.maximum.at(depths, nodes[is_thin], radii[is_thin])
    backend.reduce_halo(space, depths, MPI.MAX)
    backend.assign(cut.level_set, np.where(depths > 0, -np.sign(values) * depths, values))
    return True
