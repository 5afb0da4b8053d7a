"""PETSc's meshes of simplices: building, refining and partitioning them. Everything is collective.

A *plex* here has no overlap. Its cells and its vertices are each numbered from zero.
"""

import os
from ctypes import c_void_p
from functools import cache
from itertools import combinations
from pathlib import Path

import firedrake as fd
import numpy as np
import petsctools
from firedrake.cython.mgimpl import transform_source_points
from firedrake.petsc import DEFAULT_PARTITIONER, PETSc
from mpi4py import MPI

from .libraries import Library, petsc_library

_MARKED, _VALUES = "firedrake_cutfem_marked", "firedrake_cutfem_values"
_REFINE = 1  # DM_ADAPT_REFINE
_WEIGHING = ("parmetis", "ptscotch", "matpartitioning", "multistage")
# Scotch's threads give another partition in each run, and every rank would start one on each core.
os.environ.setdefault("SCOTCH_PTHREAD_NUMBER", "1")


@cache
def _library() -> Library:
    return petsc_library(Path(__file__).with_name("plex.c").read_text(encoding="utf-8"))


def _indices(values: object) -> np.ndarray:
    return np.ascontiguousarray(values, dtype=PETSc.IntType)


def _call(name: str, plex: PETSc.DMPlex, *arguments: int | np.ndarray) -> None:
    words = [
        c_void_p(argument.ctypes.data) if isinstance(argument, np.ndarray) else argument
        for argument in arguments
    ]
    if status := getattr(_library().functions, name)(c_void_p(plex.handle), *words):
        raise PETSc.Error(status)


def _first_vertex(plex: PETSc.DMPlex) -> int:
    return plex.getDepthStratum(0)[0]


def _vertices_of(plex: PETSc.DMPlex, points: np.ndarray, corners: int) -> np.ndarray:
    vertices = np.empty((len(points), corners), dtype=PETSc.IntType)
    _call("vertices_of", plex, len(points), _indices(points), corners, vertices)
    return vertices - _first_vertex(plex)


def cell_vertices(plex: PETSc.DMPlex) -> np.ndarray:
    """[cell, corner], in PETSc's order."""
    return _vertices_of(plex, np.arange(*plex.getHeightStratum(0)), plex.getDimension() + 1)


def vertex_positions(plex: PETSc.DMPlex) -> np.ndarray:
    """A view that may be changed."""
    return plex.getCoordinatesLocal().array.reshape(-1, plex.getDimension())


def tetrahedron() -> PETSc.DMPlex:
    return PETSc.DMPlex().createFromCellList(3, [[0, 1, 2, 3]], np.eye(4, 3, -1), comm=PETSc.COMM_SELF)


@cache
def _orientations() -> np.ndarray:
    """PETSc's number for each order [i, j, k, l] of a tetrahedron's vertices, found by trial."""
    table = np.zeros((4,) * 4, dtype=PETSc.IntType)
    for orientation in range(-12, 12):
        plex = tetrahedron()
        plex.orientPoint(0, orientation)
        table[tuple(cell_vertices(plex)[0])] = orientation
    return table


def reorder_corners(plex: PETSc.DMPlex, orders: np.ndarray) -> None:
    """Give each tetrahedron's vertices the order in its row."""
    _call("turn_cells", plex, len(orders), _orientations()[tuple(orders.T)])


def _sort_corners(plex: PETSc.DMPlex) -> None:
    """By the lengths of their edges.

    PETSc has a rule for each order in which a tetrahedron's edges are split, and its time grows with the
    number of rules that a mesh needs. This leaves few.
    """
    corners, edges = vertex_positions(plex)[cell_vertices(plex)], np.array(list(combinations(range(4), 2)))
    lengths = (np.diff(corners[:, edges], axis=2) ** 2).sum(axis=(2, 3))
    keys = 2 ** lengths.argsort(axis=1).argsort(axis=1) @ np.eye(4, dtype=int)[edges].sum(axis=1)
    reorder_corners(plex, keys.argsort(axis=1))


def mark_facets(plex: PETSc.DMPlex, facets: np.ndarray, markers: np.ndarray | int) -> None:
    """Each row of `facets` holds a facet's vertices."""
    plex.createLabel("Face Sets")
    values = _indices(np.broadcast_to(markers, len(facets)))
    _call("mark_facets", plex, *facets.shape, _indices(facets + _first_vertex(plex)), values)


def plex_from_cells(vertices: np.ndarray, corners: np.ndarray, comm: MPI.Comm) -> PETSc.DMPlex:
    """Each rank gives its own cells: global vertex numbers [cell, corner], and their positions."""
    plex, dimension = PETSc.DMPlex().create(comm), corners.shape[2]
    plex.setDimension(dimension)
    count = comm.allreduce(int(vertices.max(initial=-1)) + 1, MPI.MAX)
    _call("build_topology", plex, *vertices.shape, _indices(vertices), _indices([count]))
    local = cell_vertices(plex)
    points = np.empty((local.max(initial=-1) + 1, dimension))
    points[local] = corners
    _call("build_coordinates", plex, dimension, points)
    plex.interpolate()
    return plex


def _set_stratum(plex: PETSc.DMPlex, label: str, value: int, is_member: np.ndarray) -> None:
    members = PETSc.IS().createGeneral(_indices(np.flatnonzero(is_member)), PETSc.COMM_SELF)
    plex.getLabel(label).setStratumIS(value, members)


def refine_marked(plex: PETSc.DMPlex, is_marked: np.ndarray) -> tuple[PETSc.DMPlex, np.ndarray, np.ndarray]:
    """Halve all edges of the marked cells, and whichever others keep the mesh conforming.

    Also gives each new cell's parent, and the two old vertices that each new one lies between.
    """
    if plex.getDimension() == 3:
        _sort_corners(plex)
    plex.createLabel(_MARKED)
    _set_stratum(plex, _MARKED, _REFINE, is_marked)
    plex.setSaveTransform()
    with petsctools.inserted_options(parameters={"dm_plex_transform_type": "refine_sbr"}, options_prefix=""):
        fine = plex.adaptLabel(_MARKED)
    for labelled in (plex, fine):
        labelled.removeLabel(_MARKED)
    sources = transform_source_points(fine)
    origins, (first, last) = sources[slice(*fine.getDepthStratum(0))], plex.getDepthStratum(0)
    ends, is_new = np.column_stack([origins, origins]) - first, (origins < first) | (origins >= last)
    ends[is_new] = _vertices_of(plex, origins[is_new], 2)
    return fine, sources[slice(*fine.getHeightStratum(0))], ends


def _attach(plex: PETSc.DMPlex, values: np.ndarray) -> None:
    """A small whole number for each cell, which then moves with it."""
    plex.createLabel(_VALUES)
    for value in range(plex.comm.tompi4py().allreduce(int(values.max(initial=0)), MPI.MAX) + 1):
        _set_stratum(plex, _VALUES, value, values == value)


def _detach(plex: PETSc.DMPlex) -> np.ndarray:
    values = np.zeros(plex.getHeightStratum(0)[1], dtype=np.int32)
    for value in plex.getLabelIdIS(_VALUES).indices:
        if plex.getStratumSize(_VALUES, value):
            values[plex.getStratumIS(_VALUES, value).indices] = value
    plex.removeLabel(_VALUES)
    return values


def _choose(partitioner: PETSc.Partitioner) -> PETSc.Partitioner:
    partitioner.setType(DEFAULT_PARTITIONER)
    partitioner.setFromOptions()
    return partitioner


def partitioner_takes_weights() -> bool:
    """Whether the partitioner that PETSc's build and options choose heeds the weights of cells."""
    is_allowed = PETSc.Options().getBool("petscpartitioner_use_vertex_weights", True)
    return is_allowed and _choose(PETSc.Partitioner().create(PETSc.COMM_SELF)).getType() in _WEIGHING


def cell_facets(plex: PETSc.DMPlex) -> np.ndarray:
    """[cell, corner]: PETSc's number of the facet opposite to the corner."""
    vertices = cell_vertices(plex)
    facets = np.empty_like(vertices)
    _call("facets_of", plex, *facets.shape, facets)
    in_facets = _vertices_of(plex, facets.ravel(), plex.getDimension()).sum(axis=1).reshape(facets.shape)
    opposite = vertices.sum(axis=1, keepdims=True) - in_facets
    return np.take_along_axis(facets, (vertices[:, :, None] == opposite[:, None]).argmax(axis=2), axis=1)


def facet_sums(plex: PETSc.DMPlex, facets: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Add up the whole `values` that the cells on both sides, of any rank, have for each of `facets`."""
    sums, forest = np.zeros(plex.getChart()[1], np.int64), plex.getPointSF()
    np.add.at(sums, facets, values)
    own = sums.copy()
    forest.reduceBegin(MPI.INT64_T, own, sums, MPI.SUM)
    forest.reduceEnd(MPI.INT64_T, own, sums, MPI.SUM)
    forest.bcastBegin(MPI.INT64_T, sums, sums, MPI.REPLACE)
    forest.bcastEnd(MPI.INT64_T, sums, sums, MPI.REPLACE)
    return sums[facets]


def partition_graph(
    plex: PETSc.DMPlex, starts: np.ndarray, neighbours: np.ndarray, weights: np.ndarray, costs: np.ndarray
) -> np.ndarray:
    """A rank for each of this rank's vertices of a graph in compressed rows, whose edges have `costs`."""
    _choose(plex.getPartitioner())
    parts, arrays = np.empty(len(weights), PETSc.IntType), map(_indices, (starts, neighbours, weights, costs))
    _call("partition_graph", plex, plex.comm.size, len(parts), *arrays, parts)
    return parts


def distribute(plex: PETSc.DMPlex, owners: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Send each cell to its rank among `owners`. Returns the new cells' `values`."""
    partitioner, ranks = plex.getPartitioner(), plex.comm.size
    partitioner.setType("shell")
    partitioner.setShellPartition(
        ranks, _indices(np.bincount(owners, minlength=ranks)), _indices(np.argsort(owners, kind="stable"))
    )
    _attach(plex, values)
    plex.distribute(overlap=0)
    return _detach(plex)


def mesh_from_plex(
    plex: PETSc.DMPlex, comm: MPI.Comm, values: np.ndarray
) -> tuple[fd.MeshGeometry, np.ndarray]:
    """The mesh, which takes `plex` over as it is partitioned, and the cells' `values` in the mesh's order."""
    _attach(plex, values)
    mesh = fd.Mesh(plex, comm=comm, distribution_parameters={"partition": False})
    return mesh, _detach(mesh.topology_dm)[mesh.cell_closure[: mesh.cell_set.size, -1]]


def corners_in_plex_order(mesh: fd.MeshGeometry) -> np.ndarray:
    """For each owned cell, Firedrake's local numbers of the vertices in PETSc's order."""
    plex, closure = mesh.topology_dm, mesh.cell_closure[: mesh.cell_set.size]
    corners = mesh.topological_dimension + 1
    in_plex = _vertices_of(plex, closure[:, -1], corners) + _first_vertex(plex)
    return (in_plex[:, :, None] == closure[:, None, :corners]).argmax(axis=2)
