"""A mesh's cells, or its facets of one kind, as the simplices that a level set cuts."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import firedrake as fd
import numpy as np

from ... import backend
from ...backend import CELL
from . import simplex


@cache
def _lagrange_layout(element: Any, is_facet: bool) -> tuple[np.ndarray, np.ndarray]:
    positions = simplex.node_positions(element)
    return simplex.facet_nodes(positions) if is_facet else (positions, np.arange(len(positions))[None])


@cache
def _facet_dofs(element: Any, dimension: int) -> np.ndarray:
    return np.array([nodes for _, nodes in sorted(element.entity_dofs()[dimension].items())])


@dataclass(frozen=True)
class Simplices:
    """The owned ones. `chosen` always lists some of them, and a facet is seen from its first cell."""

    mesh: fd.MeshGeometry
    kind: str = CELL

    @property
    def dimension(self) -> int:
        return self.mesh.topological_dimension - (self.kind != CELL)

    def within(self, cells: np.ndarray) -> np.ndarray:
        """Which of them have all their cells in a mask."""
        if self.kind == CELL:
            return cells[: backend.owned_count(self.mesh)]
        return np.logical_and.reduce(cells.take(backend.facet_cells(self.mesh, self.kind).T))

    def positions(self, space: fd.FunctionSpace) -> np.ndarray:
        """The barycentric coordinates of the nodes that a Lagrange space has in one of them."""
        return _lagrange_layout(backend.reference_element(space), self.kind != CELL)[0]

    def lagrange_nodes(self, space: fd.FunctionSpace, chosen: np.ndarray) -> np.ndarray:
        """[simplex, node], in the order of `positions`."""
        _, on_facets = _lagrange_layout(backend.reference_element(space), self.kind != CELL)
        return self._nodes(space, chosen, on_facets)

    def corners(self, chosen: np.ndarray) -> np.ndarray:
        """Coordinates [simplex, vertex, direction]. Collective, unless they were read since they changed."""
        coordinates = self.mesh.coordinates
        return backend.read(coordinates).take(self.lagrange_nodes(coordinates.function_space(), chosen), 0)

    def space(self, degree: int, shape: tuple[int, ...] = ()) -> fd.FunctionSpace:
        """Of the functions that are a polynomial of its own on each."""
        family = "DG" if self.kind == CELL else "HDiv Trace"
        if len(shape) > 1:
            return fd.TensorFunctionSpace(self.mesh, family, degree, shape=shape)
        if shape:
            return fd.VectorFunctionSpace(self.mesh, family, degree, dim=shape[0])
        return fd.FunctionSpace(self.mesh, family, degree)

    def own_nodes(self, space: fd.FunctionSpace) -> np.ndarray:
        """[simplex, node] in such a space, for all of them."""
        return self._nodes(space, slice(None), _facet_dofs(backend.reference_element(space), self.dimension))

    def basis(self, space: fd.FunctionSpace, points: np.ndarray) -> np.ndarray:
        """[node, point] of such a space, at barycentric `points`."""
        element = backend.reference_element(space)
        (values,) = element.tabulate(0, points[:, 1:], entity=(self.dimension, 0)).values()
        return values[_facet_dofs(element, self.dimension)[0]]

    def _nodes(
        self, space: fd.FunctionSpace, chosen: np.ndarray | slice, on_facets: np.ndarray
    ) -> np.ndarray:
        if self.kind == CELL:
            return backend.cell_nodes(space)[chosen]
        cells = backend.facet_cells(self.mesh, self.kind)
        facets = backend.local_facets(self.mesh, self.kind).reshape(cells.shape)
        return backend.cell_nodes(space)[cells[chosen, :1], on_facets[facets[chosen, 0]]]
