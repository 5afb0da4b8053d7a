"""Weight functions, which turn Firedrake's ordinary quadrature into quadrature on cut cells.

On a cut cell K, χ is the L² projection of the indicator of K ∩ Ω onto the polynomials of degree p,
so ∫_K f χ dx = ∫_{K∩Ω} f dx for every f of degree ≤ p. The interface's δ is made the same way.
"""

from typing import NamedTuple

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc

from .. import backend
from ..backend import EXTERIOR_FACET, raw
from . import simplex
from .meshes import cell_corners, cellwise_space
from .moments import moments_for

NO_ENTITIES = np.empty(0, dtype=PETSc.IntType)


class Weight(backend.CutFunction):
    """A factor in an integrand that vanishes outside the owned cells or facets listed in `support`."""

    support = NO_ENTITIES

    def set_on(self, cells: np.ndarray, values: np.ndarray) -> None:
        """Give a cellwise weight these values in the owned `cells`, and zero elsewhere."""
        with backend.editing(self) as stored:
            stored[self.support] = 0.0
            stored[cells] = values
        self.support = cells


def cellwise_weight(mesh: fd.MeshGeometry) -> Weight:
    """Takes memory only where it is set."""
    space = cellwise_space(mesh)
    return Weight(space, val=backend.sparse_values(space))


def entities(mask: np.ndarray) -> np.ndarray:
    return np.flatnonzero(mask).astype(PETSc.IntType)


class Parts(NamedTuple):
    negative: Weight
    positive: Weight
    interface: Weight


def _new_parts(space: fd.FunctionSpace, level_set: backend.CutFunction) -> Parts:
    def part(name: str) -> Weight:
        weight = Weight(space, val=backend.sparse_values(space))
        return weight.made_from(level_set.origin, is_material=name != "interface")

    return Parts(*map(part, Parts._fields))


def _level_set_nodes(level_set: fd.Function) -> tuple[int, np.ndarray]:
    space = level_set.function_space()
    return space.ufl_element().degree(), simplex.node_positions(backend.reference_element(space))


def _values_and_corners(level_set: fd.Function, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    space = level_set.function_space()
    return raw.storage(level_set)[backend.cell_nodes(space)[cells]], cell_corners(space.mesh(), cells)


class CellWeights:
    """χ of each side and δ, of one degree. They are zero outside the cut cells."""

    def __init__(self, level_set: backend.CutFunction, degree: int) -> None:
        mesh = level_set.function_space().mesh()
        dimension = mesh.topological_dimension
        space = fd.FunctionSpace(mesh, "DG", degree)
        self.parts = _new_parts(space, level_set)
        self._nodes = backend.cell_nodes(space)

        points, _ = simplex.quadrature(dimension, 2 * degree)
        (basis,) = backend.reference_element(space).tabulate(0, points[:, 1:]).values()
        self._level_set = level_set
        self._moments = moments_for(dimension, degree, *_level_set_nodes(level_set))
        self._to_weights = self._moments.to_weights(basis, degree)

    def update(self, cut_cells: np.ndarray) -> None:
        stale, fresh = self._nodes[self.parts.interface.support], self._nodes[cut_cells]
        moments = self._moments(*_values_and_corners(self._level_set, cut_cells))
        for part, weight in enumerate(self.parts):
            values = raw.write(weight)
            values[stale] = 0.0
            values[fresh] = moments[:, part] @ self._to_weights
            weight.support = cut_cells


class BoundaryWeights:
    """χ of each side on all boundary facets, cut or not, and δ of the line where the interface meets them."""

    def __init__(self, level_set: backend.CutFunction, degree: int) -> None:
        mesh = level_set.function_space().mesh()
        dimension = mesh.topological_dimension - 1
        space = fd.FunctionSpace(mesh, "HDiv Trace", degree)
        self.parts = _new_parts(space, level_set)

        element = backend.reference_element(space)
        facet_nodes = np.array([nodes for _, nodes in sorted(element.entity_dofs()[dimension].items())])
        points, _ = simplex.quadrature(dimension, 2 * degree)
        (basis,) = element.tabulate(0, points[:, 1:], entity=(dimension, 0)).values()
        order, positions = _level_set_nodes(level_set)
        on_facet, level_set_nodes = simplex.facet_nodes(positions)
        self._level_set, self._moments = level_set, moments_for(dimension + 1, degree, order, on_facet)
        self._to_weights = self._moments.to_weights(basis[facet_nodes[0]], degree)
        self._cells = backend.facet_cells(mesh, EXTERIOR_FACET).ravel()
        local_facets = backend.local_facets(mesh, EXTERIOR_FACET).ravel()
        self._nodes = backend.cell_nodes(space)[self._cells[:, None], facet_nodes[local_facets]]
        self._level_set_nodes = level_set_nodes[local_facets]
        self._vertices = np.arange(dimension + 1) + (np.arange(dimension + 1) >= local_facets[:, None])

    def update(self, negative_cells: np.ndarray, positive_cells: np.ndarray) -> None:
        negative, positive = negative_cells[self._cells], positive_cells[self._cells]
        is_cut = negative & positive
        values, corners = _values_and_corners(self._level_set, self._cells[is_cut])
        rows = np.arange(len(values))[:, None]
        moments = self._moments(
            values[rows, self._level_set_nodes[is_cut]], corners[rows, self._vertices[is_cut]]
        )
        for part, (weight, touches) in enumerate(zip(self.parts, (negative, positive, is_cut), strict=True)):
            raw.write(weight)[self._nodes[weight.support]] = 0.0
            raw.write(weight)[self._nodes[touches]] = 1.0
            raw.write(weight)[self._nodes[is_cut]] = moments[:, part] @ self._to_weights
            weight.support = entities(touches)
