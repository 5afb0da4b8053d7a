"""Sizes and positions on a simplex mesh."""

from collections.abc import Iterable
from functools import cached_property
from itertools import combinations, product

import firedrake as fd
import numpy as np
import ufl
from mpi4py import MPI
from scipy.sparse import csr_array

from ... import backend
from ...backend import raw
from ...support.errors import InputError
from . import simplex


def check_mesh(mesh: fd.MeshGeometry) -> None:
    if mesh.topological_dimension != mesh.geometric_dimension:
        raise InputError(
            f"the mesh is a manifold, of {mesh.ufl_cell()}s in {mesh.geometric_dimension}D; "
            "cuts need triangles in 2D or tetrahedra in 3D"
        )
    if mesh.ufl_cell() not in (ufl.triangle, ufl.tetrahedron):
        raise InputError(
            f"the mesh must consist of triangles in 2D or tetrahedra in 3D, not {mesh.ufl_cell()}s"
        )
    if mesh.coordinates.ufl_element().degree() != 1:
        raise InputError("the mesh must have straight cells")


def check_same_mesh(name: str, meshes: Iterable[fd.MeshGeometry], mesh: fd.MeshGeometry) -> None:
    if any(other.unique() != mesh for other in meshes):
        raise InputError(
            f"{name} is on another mesh than the cut; make it on cut.mesh, "
            "which for a Simulation may be a refinement of the problem's mesh"
        )


def cellwise_space(mesh: fd.MeshGeometry) -> fd.FunctionSpace:
    """DG0, whose node numbers are the cell numbers."""
    return fd.FunctionSpace(mesh, "DG", 0)


def cell_size(mesh: fd.MeshGeometry) -> ufl.core.expr.Expr:
    """(d! |K|)^(1/d), which is the spacing of a uniform box mesh."""
    # Firedrake's derivative by the coordinates would take a CellVolume for a constant.
    return abs(ufl.JacobianDeterminant(mesh)) ** (1 / mesh.topological_dimension)


def cell_corners(mesh: fd.MeshGeometry, cells: np.ndarray | slice = slice(None)) -> np.ndarray:
    """Coordinates [cell, vertex, direction]. Collective."""
    return backend.read(mesh.coordinates)[backend.cell_nodes(mesh.coordinates.function_space())[cells]]


def diameters(corners: np.ndarray) -> np.ndarray:
    edges = [corners[:, i] - corners[:, j] for i, j in combinations(range(corners.shape[1]), 2)]
    return np.sqrt(np.max([np.einsum("ck,ck->c", edge, edge) for edge in edges], axis=0))


def least_heights(corners: np.ndarray) -> np.ndarray:
    return 1 / np.linalg.norm(simplex.barycentric_gradients(corners), axis=2).max(axis=1)


def node_coordinates(space: fd.FunctionSpace) -> np.ndarray:
    """The position of each local node of a Lagrange space. Collective."""
    corners = cell_corners(space.mesh())
    coordinates = np.empty((backend.node_counts(space)[1], corners.shape[2]))
    positions = simplex.node_positions(backend.reference_element(space))
    for nodes, position in zip(backend.cell_nodes(space).T, positions, strict=True):
        coordinates[nodes] = position @ corners
    return backend.update_halo(space, coordinates)


def evaluation_matrix(source: fd.FunctionSpace, target: fd.FunctionSpace) -> csr_array:
    """Takes the local nodal values in one Lagrange space to those in another on the same mesh."""
    # The hash of a UFL element would take longer than a small product does.
    matrices, key = backend.mesh_cache(source.mesh()), (source.finat_element, target.finat_element)
    if key not in matrices:
        matrices[key] = _evaluation_matrix(source, target)
    return matrices[key]


def _evaluation_matrix(source: fd.FunctionSpace, target: fd.FunctionSpace) -> csr_array:
    positions = simplex.node_positions(backend.reference_element(target))
    (basis,) = backend.reference_element(source).tabulate(0, positions[:, 1:]).values()
    visits = np.empty(backend.node_counts(target)[1], dtype=np.intp)
    visits[backend.cell_nodes(target).ravel()] = np.arange(backend.cell_nodes(target).size)
    cells, local_nodes = np.divmod(visits, len(positions))
    values = simplex.without_noise(basis).T[local_nodes]
    starts = np.arange(0, values.size + 1, len(basis))
    shape = (len(cells), backend.node_counts(source)[1])
    matrix = csr_array((values.ravel(), backend.cell_nodes(source)[cells].ravel(), starts), shape=shape)
    matrix.eliminate_zeros()
    return matrix


def marked_nodes(space: fd.FunctionSpace, nodes: np.ndarray) -> np.ndarray:
    """A mask of the local nodes that any rank lists in its `nodes`. Collective."""
    marks = np.zeros(backend.node_counts(space)[1], dtype=np.int32)
    marks[nodes] = 1
    return backend.reduce_halo(space, marks, MPI.MAX).astype(bool)


def global_max(values: np.ndarray, comm: MPI.Comm, default: float = 0.0) -> float:
    """The largest of `default` and all ranks' values; infinite if one is not a number."""
    largest = float(np.max(values, initial=default))
    result = np.array(np.inf if np.isnan(largest) else largest)
    comm.Allreduce(MPI.IN_PLACE, result, MPI.MAX)
    return float(result)


def global_mean(values: np.ndarray, comm: MPI.Comm) -> float:
    """Of all ranks' values; zero if there are none."""
    total, count = comm.allreduce(np.array([values.sum(), values.size]))
    return float(total / max(count, 1))


def global_range(values: np.ndarray, comm: MPI.Comm) -> tuple[float, float]:
    """The least and the largest of all ranks' values."""
    return -global_max(-values, comm, -np.inf), global_max(values, comm, -np.inf)


def bounding_box(mesh: fd.MeshGeometry) -> np.ndarray:
    """The lower and the upper corner. Collective."""
    return np.transpose(
        [global_range(along_axis, mesh.comm) for along_axis in backend.read(mesh.coordinates).T]
    )


class CellSizes:
    """The sizes of a mesh's cells as DG0 functions, which are cheaper in a kernel than UFL's formulas."""

    def __init__(self, mesh: fd.MeshGeometry) -> None:
        self.mesh = mesh
        corners = cell_corners(mesh)
        volumes = abs(np.linalg.det(corners[:, 1:] - corners[:, :1]))
        #: The values of `cell_size`.
        self.spacing = self._function(volumes ** (1 / mesh.topological_dimension))
        #: The least distance from a vertex to the opposite facet, which trace inequalities depend on.
        self.height = self._function(least_heights(corners))

    def _function(self, values: np.ndarray) -> fd.Function:
        return fd.Function(cellwise_space(self.mesh), val=values)

    @cached_property
    def smallest(self) -> float:
        return -global_max(-raw.storage(self.spacing), self.mesh.comm, -np.inf)

    def at_nodes(self, space: fd.FunctionSpace) -> np.ndarray:
        """The largest spacing among the cells at each node. Collective."""
        spacing = np.zeros(backend.node_counts(space)[1])
        for nodes in backend.cell_nodes(space).T:
            np.maximum.at(spacing, nodes, raw.storage(self.spacing))
        return backend.reduce_halo(space, spacing, MPI.MAX)


def node_volumes(sizes: CellSizes, space: fd.FunctionSpace, is_axisymmetric: bool) -> np.ndarray:
    """Roughly the volume of a mesh box at each local node. Collective."""
    spacing = sizes.at_nodes(space)
    ring = 2 * np.pi * (node_coordinates(space)[:, 0] + spacing / 2) if is_axisymmetric else 1
    return ring * spacing**sizes.mesh.geometric_dimension


def periods(mesh: fd.MeshGeometry) -> np.ndarray:
    """The mesh's period along each axis, or zero. Collective."""
    if mesh.coordinates.ufl_element().family() == "Lagrange":
        return np.zeros(mesh.geometric_dimension)
    # A periodic mesh has discontinuous coordinates, which jump by the period.
    space = fd.FunctionSpace(mesh, "CG", 1)
    jumps = abs(cell_corners(mesh) - node_coordinates(space)[backend.cell_nodes(space)])
    largest = np.array([global_max(along_axis, mesh.comm) for along_axis in jumps.T])
    return np.where(largest > 1e-9 * largest.max(), largest, 0.0)


def periodic_shifts(mesh: fd.MeshGeometry) -> np.ndarray:
    """The translations from the mesh to itself and to its neighbouring periodic images."""
    return np.array(list(product(*([0.0, -period, period] if period else [0.0] for period in periods(mesh)))))
