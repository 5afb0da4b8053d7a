"""The distance to a surface from an STL file, on a mesh. Everything is collective."""

from typing import TYPE_CHECKING

import firedrake as fd
import numpy as np

from .. import backend
from ..cut.mesh.meshes import bounding_box, cell_corners, diameters, global_max, node_coordinates
from ..support.errors import InputError
from .seams import is_periodic, joined_across_seams, positions_in_cells

if TYPE_CHECKING:
    from ..surfaces import Surface


def distance_to(surface: "Surface", space: fd.FunctionSpace) -> fd.Function:
    """A function in a Lagrange space, negative inside the surface."""
    if space.mesh().geometric_dimension != 3:
        raise InputError("a surface from an STL file needs a 3D mesh")
    function, owned = fd.Function(space, name="level set"), backend.node_counts(space)[0]
    points = node_coordinates(space)
    with backend.editing(function) as values:
        values[:owned] = surface.signed_distance(points[:owned])
    if is_periodic(space.mesh()):
        nodes, positions = backend.cell_nodes(space), positions_in_cells(space)
        offsets = np.linalg.norm(positions - points[nodes], axis=2)
        is_image = offsets > diameters(cell_corners(space.mesh()))[:, None] / 2
        in_cells = backend.read(function)[nodes]
        in_cells[is_image] = surface.signed_distance(positions[is_image])
        backend.assign(function, joined_across_seams(space, in_cells))
    return function


def may_cross_cells(distance: fd.Function) -> bool:
    """Whether the surface comes within a cell's diameter of all the nodes of any cell."""
    space = distance.function_space()
    furthest = abs(backend.read(distance))[backend.cell_nodes(space)].max(axis=1)
    return global_max(furthest <= diameters(cell_corners(space.mesh())), space.comm) > 0


def misses_mesh(surface: "Surface", mesh: fd.MeshGeometry) -> InputError:
    """The error for a surface that leaves the whole mesh on one side."""

    def extent(bounds: np.ndarray) -> str:
        size, start = (
            ", ".join(f"{coordinate:.6g}" for coordinate in row)
            for row in (np.ptp(bounds, axis=0), bounds[0])
        )
        return f"{size.replace(',', ' x')} from ({start})"

    return InputError(
        f"the surface in {surface.path} crosses no cell of the mesh: it measures {extent(surface.bounds)}, "
        f"and the mesh {extent(bounding_box(mesh))}. STL files have no units, so export it in the mesh's"
    )
