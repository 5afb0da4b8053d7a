"""A level set on a periodic mesh, whose nodes on the periodic sides each have several positions."""

import firedrake as fd
import numpy as np
from mpi4py import MPI
from ufl.core.expr import Expr

from .. import backend
from ..cut.mesh import simplex
from ..cut.mesh.meshes import cell_corners
from ..support.errors import InputError
from ..support.text import place_text

#: In cells, how far the interface may be from its continuation on the opposite side.
LARGEST_JUMP = 0.1


def is_periodic(mesh: fd.MeshGeometry) -> bool:
    return mesh.coordinates.ufl_element().family() != "Lagrange"


def positions_in_cells(space: fd.FunctionSpace) -> np.ndarray:
    """[cell, node, direction]: where each cell has its nodes of a Lagrange space. Collective."""
    return simplex.node_positions(backend.reference_element(space)) @ cell_corners(space.mesh())


def values_in_cells(level_set: Expr, space: fd.FunctionSpace) -> np.ndarray:
    """[cell, node]: `level_set` where each cell has its nodes of `space`. Collective."""
    broken = fd.FunctionSpace(space.mesh(), fd.BrokenElement(space.ufl_element()))
    return backend.read(fd.Function(broken).interpolate(level_set))[backend.cell_nodes(broken)]


def joined_across_seams(space: fd.FunctionSpace, in_cells: np.ndarray) -> np.ndarray:
    """Nodal values from those [cell, node]. A node takes the one that is nearest to zero. Collective.

    Raises `InputError` if opposite sides disagree on which fluid is there.
    """
    nodes, count = backend.cell_nodes(space), backend.node_counts(space)[1]
    highest, negated_lowest, change = np.full((3, count), -np.inf)
    for largest, values in zip(
        (highest, negated_lowest, change),
        (in_cells, -in_cells, np.ptp(in_cells, axis=1, keepdims=True)),
        strict=True,
    ):
        np.maximum.at(largest, nodes, values)
        backend.reduce_halo(space, largest, MPI.MAX)
    is_torn = np.minimum(highest, negated_lowest) > LARGEST_JUMP * change
    places = positions_in_cells(space)[is_torn[nodes] & (in_cells > 0)][:1].tolist()
    for place in sorted(space.comm.allreduce(places)):
        raise InputError(
            f"the initial shape crosses a periodic side at {place_text(place)}, "
            "and does not come back in through the opposite one; move it off that side, "
            "or add its image, shifted by the period"
        )
    return np.where(abs(highest) < abs(negated_lowest), highest, -negated_lowest)
