"""The map θ = id + Ψ from the piecewise planar interface onto the zero set of the high-order level set.

C. Lehrenfeld, High order unfitted finite element methods on level set domains using isoparametric
mappings, Comput. Methods Appl. Mech. Engrg. 300 (2016).
"""

from typing import NamedTuple

import firedrake as fd
import numpy as np
import ufl
from mpi4py import MPI
from ufl import dot, grad
from ufl.core.expr import Expr

from .. import backend
from ..cut.geometry.cuts import Cut
from ..cut.geometry.regions import directional_derivative
from ..cut.geometry.weights import entities
from ..cut.mesh import simplex
from ..cut.mesh.meshes import cell_corners, least_heights
from .closest_point import vertex_values
from .polynomials import Polynomials, row_dot, shortened

# Where the mesh does not resolve the interface, a longer shift, relative to the cell's height, could fold it.
LARGEST_SHIFT = 0.125
NEWTON_STEPS = 3


class Moves(NamedTuple):
    """A row for each node that a cut cell has moved."""

    cells: np.ndarray
    corners: np.ndarray
    nodes: np.ndarray
    #: Where it started, in barycentric and in real coordinates.
    positions: np.ndarray
    points: np.ndarray
    #: ∇φ where it started, and where it has ended.
    directions: np.ndarray
    gradients: np.ndarray
    shifts: np.ndarray
    is_shortened: np.ndarray
    #: How many cells have moved the node.
    counts: np.ndarray


class IdentityMap:
    """For a cut that needs no map: its level set is linear, or its pieces are curved already."""

    def __init__(self, cut: Cut) -> None:
        self.cut = cut

    def update(self) -> None:
        """There is nothing to compute."""

    def gradient(self, w: Expr) -> Expr:
        """The gradient on the mapped cell."""
        return grad(w)

    def normal(self, unmapped_normal: Expr) -> Expr:
        return unmapped_normal

    def area_ratio(self, unmapped_normal: Expr) -> Expr | float:
        return 1.0

    def derivatives(self, w: Expr, direction: Expr, order: int) -> list[Expr]:
        """The derivatives of orders 1 to `order` along a straight line in the mapped cell."""
        return [directional_derivative(w, direction, k) for k in range(1, order + 1)]


class IsoparametricMap(IdentityMap):
    def __init__(self, cut: Cut) -> None:
        super().__init__(cut)
        space = cut.level_set.function_space()
        vectors = fd.VectorFunctionSpace(cut.mesh, space.ufl_element())
        self.shift = backend.CutFunction(vectors, val=backend.sparse_values(vectors))
        self.shift.made_by(backend.Recipe([cut.origin]))
        positions = simplex.node_positions(backend.reference_element(space))
        # The map leaves the vertices where they are.
        self._moving = np.flatnonzero(positions.max(axis=1) < 1 - 1e-12)
        self._positions = positions[self._moving]
        jacobian = ufl.Identity(cut.mesh.geometric_dimension) + grad(self.shift)
        self._determinant, self._inverse = ufl.det(jacobian), ufl.inv(jacobian)

    def update(self) -> None:
        """Move each node along ∇φ until φ has the linear interpolant's value, and average over the cells."""
        cut, space = self.cut, self.shift.function_space()
        cells = entities(cut.cells[: backend.owned_count(cut.mesh)])
        corners = cell_corners(cut.mesh, cells)
        rows = np.repeat(np.arange(len(cells)), len(self._moving))
        points = (self._positions @ corners).reshape(len(rows), corners.shape[2])
        targets = (vertex_values(cut.level_set, cells) @ self._positions.T).ravel()
        evaluate = Polynomials.of(cut.level_set, cells, corners)[rows].at
        limits = LARGEST_SHIFT * least_heights(corners)[rows]

        value, direction = evaluate(points)
        shifts, gradient = np.zeros_like(points), direction
        with np.errstate(all="ignore"):
            for _ in range(NEWTON_STEPS):
                steps = direction * ((targets - value) / row_dot(gradient, direction))[:, None]
                shifts = shortened(shifts + steps, limits)
                value, gradient = evaluate(points + shifts)

        sums = np.zeros((backend.node_counts(space)[1], points.shape[1] + 1))
        nodes = backend.cell_nodes(space)[cells][:, self._moving].ravel()
        np.add.at(sums, nodes, np.column_stack([shifts, np.ones(len(shifts))]))
        backend.reduce_halo(space, sums, MPI.SUM)
        counts = np.maximum(sums[:, -1:], 1)
        backend.assign_sparse(self.shift, sums[:, :-1] / counts)
        positions = np.tile(self._positions, (len(cells), 1))
        is_shortened = row_dot(shifts, shifts) > (1 - 1e-9) * limits**2
        self.moves = Moves(
            cells[rows],
            corners[rows],
            nodes,
            positions,
            points,
            direction,
            gradient,
            shifts,
            is_shortened,
            counts[nodes],
        )

    def gradient(self, w: Expr) -> Expr:
        return dot(grad(w), self._inverse)

    def normal(self, unmapped_normal: Expr) -> Expr:
        direction = dot(unmapped_normal, self._inverse)
        return direction / ufl.sqrt(dot(direction, direction) + 1e-30)

    def area_ratio(self, unmapped_normal: Expr) -> Expr:
        direction = dot(unmapped_normal, self._inverse)
        return abs(self._determinant) * ufl.sqrt(dot(direction, direction))

    def derivatives(self, w: Expr, direction: Expr, order: int) -> list[Expr]:
        # The chain rule along the curve γ that θ maps to the straight line; `tangents` are γ', γ'', γ'''.
        tangents = [dot(self._inverse, direction)]
        for _ in range(1, order):
            tangents.append(-dot(self._inverse, _higher_terms(self.shift, tangents)))
        return [
            dot(grad(w), tangents[k]) + (_higher_terms(w, tangents[:k]) if k else 0) for k in range(order)
        ]


def _higher_terms(w: Expr, tangents: list[Expr]) -> Expr:
    """The derivative of w∘γ of order len(tangents) + 1, which is 2 or 3, without its term in ∇w."""
    first = tangents[0]
    if len(tangents) == 1:
        return directional_derivative(w, first, 2)
    return directional_derivative(w, first, 3) + 3 * dot(dot(grad(grad(w)), first), tangents[1])
