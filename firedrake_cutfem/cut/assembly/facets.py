"""The facets on a mesh's boundary, and numbers that belong to each."""

from functools import cached_property

import firedrake as fd
import numpy as np

from ... import backend
from ...backend import EXTERIOR_FACET
from ..geometry.regions import Region
from ..mesh import simplex
from ..mesh.meshes import cell_corners, marked_nodes
from .forms import CompiledForm
from .unknowns import ActiveUnknowns


class BoundaryFacets:
    """Arrays have a row for each owned boundary facet. Every method is collective."""

    def __init__(self, mesh: fd.MeshGeometry) -> None:
        self.mesh = mesh
        self.cells = backend.facet_cells(mesh, EXTERIOR_FACET).ravel()
        self._opposite = backend.local_facets(mesh, EXTERIOR_FACET).ravel().astype(int)
        positions = np.arange(mesh.topological_dimension)
        #: The local numbers [facet, k] of each facet's vertices in its cell.
        self.vertices = positions + (positions >= self._opposite[:, None])
        corners = cell_corners(mesh, self.cells)
        self.corners = np.take_along_axis(corners, self.vertices[..., None], axis=1)
        inwards = simplex.barycentric_gradients(corners)[np.arange(len(corners)), self._opposite]
        self._inverse_heights = np.linalg.norm(inwards, axis=1)
        #: They point out of the mesh.
        self.normals = -inwards / np.linalg.norm(inwards, axis=1, keepdims=True)

    def nodes(self, space: fd.FunctionSpace) -> np.ndarray:
        """[facet, k] in a Lagrange space. For degree one they are in the order of `vertices`."""
        _, on_facets = simplex.facet_nodes(simplex.node_positions(backend.reference_element(space)))
        return backend.cell_nodes(space)[self.cells[:, None], on_facets[self._opposite]]

    def touching(self, facets: np.ndarray) -> np.ndarray:
        """A mask of the local cells that share a vertex with one of `facets`."""
        space = fd.FunctionSpace(self.mesh, "CG", 1)
        return marked_nodes(space, self.nodes(space)[facets])[backend.cell_nodes(space)].any(axis=1)

    @cached_property
    def _space(self) -> fd.FunctionSpace:
        return fd.FunctionSpace(self.mesh, "HDiv Trace", 0)

    @cached_property
    def _places(self) -> np.ndarray:
        return backend.cell_nodes(self._space)[self.cells, self._opposite]

    @cached_property
    def _unknowns(self) -> ActiveUnknowns:
        region = Region(self.mesh)
        region.set_cells(np.isin(np.arange(len(region.cells)), self.cells), region.stabilised)
        return ActiveUnknowns(self._space, region)

    def function(self, values: np.ndarray | float = 0.0) -> fd.Function:
        """Constant on each facet, for boundary integrals."""
        function = fd.Function(self._space, val=backend.sparse_values(self._space))
        self.assign(function, values)
        return function

    @cached_property
    def ones(self) -> fd.Function:
        """A factor that changes no integral, but lets it share the kernel of one that has another."""
        return self.function(1.0)

    @cached_property
    def area_over_volume(self) -> fd.Function:
        """|F| / |K|. As a function it is quicker to compile than UFL's formula."""
        return self.function(self.mesh.topological_dimension * self._inverse_heights)

    def assign(self, function: fd.Function, values: np.ndarray | float) -> None:
        with backend.editing(function) as stored:
            stored[self._places] = values

    def at_facets(self, values: np.ndarray) -> np.ndarray:
        """The reverse of `assign`, for an array with the layout of such a function."""
        return values[self._places]

    @property
    def test(self) -> fd.Argument:
        """Makes a boundary integral one for each facet, for `assemble`."""
        return fd.TestFunction(self._space)

    def assemble(self, form: CompiledForm) -> np.ndarray:
        return self._unknowns.unpack(form.assemble(self._unknowns).array_r)[0].ravel()[self._places]
