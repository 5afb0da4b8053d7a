"""Weight functions, which turn Firedrake's ordinary quadrature into quadrature on cut cells.

On a cut cell K, χ is the L² projection of the indicator of K ∩ Ω onto the polynomials of degree p,
so ∫_K f χ dx = ∫_{K∩Ω} f dx for every f of degree ≤ p. The interface's δ is made the same way.
"""

from typing import NamedTuple

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc

from .. import backend
from ..backend import CELL, EXTERIOR_FACET, c_table, raw
from . import simplex
from .kernel_code import weight_kernels

NO_ENTITIES = np.empty(0, dtype=PETSc.IntType)


class Weight(backend.CutFunction):
    """A factor in an integrand that vanishes outside the owned cells or facets listed in `support`."""

    support = NO_ENTITIES


def entities(mask: np.ndarray) -> np.ndarray:
    return np.flatnonzero(mask).astype(PETSc.IntType)


class Parts(NamedTuple):
    negative: Weight
    positive: Weight
    interface: Weight


def _new_parts(space: fd.FunctionSpace, level_set: backend.CutFunction) -> Parts:
    return Parts(*(Weight(space).made_from(level_set.origin, name != "interface") for name in Parts._fields))


def _level_set_nodes(level_set: fd.Function) -> tuple[int, np.ndarray]:
    space = level_set.function_space()
    return space.ufl_element().degree(), simplex.node_positions(backend.reference_element(space))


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
        code = weight_kernels(dimension, degree, basis, *_level_set_nodes(level_set))
        self._loop = backend.SubsetLoop(code, "cell_weights", CELL, self.parts, [level_set, mesh.coordinates])

    def update(self, cut_cells: np.ndarray) -> None:
        stale = self._nodes[self.parts.interface.support]
        for weight in self.parts:
            raw.write(weight)[stale] = 0.0
            weight.support = cut_cells
        self._loop(cut_cells)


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
        code = c_table("facet_nodes", facet_nodes) + c_table("facet_level_set_nodes", level_set_nodes)
        code += weight_kernels(dimension + 1, degree, basis[facet_nodes[0]], order, on_facet)
        self._loop = backend.SubsetLoop(
            code, "facet_weights", EXTERIOR_FACET, self.parts, [level_set, mesh.coordinates]
        )
        self._cells = backend.facet_cells(mesh, EXTERIOR_FACET).ravel()
        local_nodes = facet_nodes[backend.local_facets(mesh, EXTERIOR_FACET).ravel()]
        self._nodes = backend.cell_nodes(space)[self._cells[:, None], local_nodes]

    def update(self, negative_cells: np.ndarray, positive_cells: np.ndarray) -> None:
        negative, positive = negative_cells[self._cells], positive_cells[self._cells]
        is_cut = negative & positive
        for weight, touches in zip(self.parts, (negative, positive, is_cut), strict=True):
            raw.write(weight)[self._nodes] = (touches & ~is_cut)[:, None]
            weight.support = entities(touches)
        self._loop(self.parts.interface.support)
