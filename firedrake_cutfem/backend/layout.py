"""Where Firedrake keeps a mesh's cells, facets and nodes."""

from typing import Any

import firedrake as fd
import numpy as np
from firedrake.mg.utils import get_level, set_level
from mpi4py import MPI
from pyop2 import op2

from ..support.heap import mostly_zeros
from .diagonals import turn_to_shortest_diagonals
from .values import is_global, read, reduce_halo

CELL, EXTERIOR_FACET, INTERIOR_FACET = "cell", "exterior_facet", "interior_facet"


def mesh_cache(mesh: fd.MeshGeometry) -> dict[Any, Any]:
    """Lives as long as the mesh's topology."""
    return mesh.topology._shared_data_cache["firedrake_cutfem"]


def cell_nodes(space: fd.FunctionSpace) -> np.ndarray:
    """The nodes of each local cell, halo cells included."""
    # A step asks hundreds of times, and Firedrake's own look-up hashes the element.
    known = vars(space)
    if "_cell_nodes" not in known:
        known["_cell_nodes"] = (
            np.zeros((space.mesh().cell_set.total_size, 1), fd.PETSc.IntType)
            if is_global(space)
            else space.cell_node_map().values_with_halo
        )
    return known["_cell_nodes"]


def node_counts(space: fd.FunctionSpace) -> tuple[int, int]:
    """How many nodes this rank owns, and how many it holds. The owned ones come first."""
    if is_global(space):
        return int(space.comm.rank == 0), 1
    return space.node_set.size, space.node_set.total_size


def global_numbers(space: fd.FunctionSpace) -> np.ndarray:
    """Of the nodes that this rank holds."""
    return space.dof_dset.lgmap.block_indices


def sparse_values(space: fd.FunctionSpace) -> np.ndarray:
    """Zeros for a function that is set at few nodes. The others take no memory."""
    layout, (owned, total) = space.dof_dset, node_counts(space)
    if "layout_vec" not in vars(layout):
        # PyOP2 would fill a whole vector, to read only its sizes.
        values = mostly_zeros(owned * space.block_size)
        layout.layout_vec = fd.PETSc.Vec().createWithArray(
            values, (len(values), None), space.block_size, layout.comm
        )
    return mostly_zeros(total, *space.shape)


def reference_element(space: fd.FunctionSpace) -> Any:
    """The scalar FIAT element of `space`."""
    element = space.finat_element
    return getattr(element, "base_element", element).fiat_equivalent


def _facets(mesh: fd.MeshGeometry, kind: str) -> Any:
    return mesh.exterior_facets if kind == EXTERIOR_FACET else mesh.interior_facets


def entity_set(mesh: fd.MeshGeometry, kind: str) -> op2.Set:
    return mesh.cell_set if kind == CELL else _facets(mesh, kind).set


def owned_count(mesh: fd.MeshGeometry, kind: str = CELL) -> int:
    return entity_set(mesh, kind).size


def facet_cells(mesh: fd.MeshGeometry, kind: str) -> np.ndarray:
    """The one or two cells beside each owned facet."""
    return _facets(mesh, kind).facet_cell_map.values


def local_facets(mesh: fd.MeshGeometry, kind: str) -> np.ndarray:
    """Each owned facet's number within its cells, which is the number of the opposite vertex."""
    return _facets(mesh, kind).local_facet_dat.data_ro


def subdomain_mask(mesh: fd.MeshGeometry, kind: str, subdomain: Any) -> np.ndarray:
    """Which owned entities carry the marker, or one of the markers, `subdomain`."""
    entities = entity_set(mesh, kind)
    mask = np.zeros(entities.total_size, dtype=bool)
    mask[mesh.measure_set(kind, subdomain).indices] = True
    return mask[: entities.size]


def boundary_markers(mesh: fd.MeshGeometry) -> set[int]:
    return {int(marker) for marker in mesh.exterior_facets.unique_markers}


def forget_numbering_tables(mesh: fd.MeshGeometry) -> None:
    """Free 120 bytes a tetrahedron, which Firedrake computes again if another space is made. Collective."""
    for name in ("cell_closure", "entity_orientations"):
        vars(mesh.topology).pop(name, None)


def refine_once(mesh: fd.MeshGeometry) -> tuple[fd.MeshGeometry, np.ndarray, np.ndarray]:
    """The uniform refinement of `mesh`, which of its P1 nodes are vertices of `mesh`, and where these are.

    PETSc refines a mesh as it was made, so the positions are needed if its coordinates were changed since.
    """
    # Two layers of overlap hold the whole coarse cell around any cell that a rank integrates over.
    overlap = {"overlap_type": (fd.DistributedMeshOverlapType.VERTEX, 2)}
    callbacks = (lambda plex, _: turn_to_shortest_diagonals(plex), lambda *_: None)
    hierarchy = fd.MeshHierarchy(mesh, 1, distribution_parameters=overlap, callbacks=callbacks)
    fine, corner_count = hierarchy[1], mesh.topological_dimension + 1
    space, (sources,) = fd.FunctionSpace(fine, "CG", 1), hierarchy.fine_to_coarse_points.values()
    first, last = mesh.topology_dm.getDepthStratum(0)
    vertices = np.empty((last - first, mesh.geometric_dimension))
    vertices[mesh.cell_closure[:, :corner_count] - first] = read(mesh.coordinates)[
        cell_nodes(mesh.coordinates.function_space())
    ]

    origins = sources[fine.cell_closure[: fine.cell_set.size, :corner_count]]
    is_vertex = (first <= origins) & (origins < last)
    positions = np.full((space.node_set.total_size, mesh.geometric_dimension), -np.inf)
    positions[space.cell_node_map().values[is_vertex]] = vertices[origins[is_vertex] - first]
    reduce_halo(space, positions, MPI.MAX)
    return fine, np.isfinite(positions[:, 0]), positions


def link_to_parent(fine: fd.MeshGeometry) -> None:
    """Before a transfer between the two. A mesh knows only the hierarchy that was last made on it."""
    hierarchy, _ = get_level(fine)
    set_level(hierarchy[0], hierarchy, 0)


def coarse_cells(fine: fd.MeshGeometry) -> np.ndarray:
    """The parent of each owned cell of a refined mesh."""
    hierarchy, level = fd.mg.utils.get_level(fine)
    return hierarchy.fine_to_coarse_cells[level].ravel()[: fine.cell_set.size]


def has_moved(mesh: fd.MeshGeometry) -> bool:
    """Whether this rank's coordinates differ from those that PETSc holds, and would refine."""
    plex = mesh.topology_dm
    original = (
        plex.getCellCoordinatesLocal() if plex.getCoordinatesLocalized() else plex.getCoordinatesLocal()
    )
    return not np.array_equal(np.unique(original.array_r), np.unique(read(mesh.coordinates)))
