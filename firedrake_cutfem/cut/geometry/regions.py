"""Sets of active cells: their unknowns and their ghost penalty."""

from collections.abc import Sequence
from functools import cached_property
from math import factorial
from typing import TYPE_CHECKING

import firedrake as fd
import numpy as np
import ufl

from ... import backend
from ...backend import INTERIOR_FACET, raw
from ...support.errors import InputError
from ...support.validation import plain
from ..mesh.meshes import cell_size, cellwise_space, check_same_mesh, marked_nodes
from ..mesh.simplices import Simplices
from .measures import FacetMeasure, polynomial_degree
from .recipes import Indicator
from .shapes import Snapshots
from .weights import QuadratureWeight, cellwise_weight, entities

if TYPE_CHECKING:
    from .cuts import Cut


def directional_derivative(
    u: ufl.core.expr.Expr, direction: ufl.core.expr.Expr, order: int
) -> ufl.core.expr.Expr:
    """The derivative of `u` of the given order along `direction`, which is not differentiated."""
    for _ in range(order):
        u = ufl.grad(u)
    for _ in range(order):
        u = ufl.dot(u, direction)
    return u


def normal_derivative_jump(u: ufl.core.expr.Expr, mesh: fd.MeshGeometry, order: int) -> ufl.core.expr.Expr:
    normal = ufl.FacetNormal(mesh)("+")
    return directional_derivative(u("+"), normal, order) - directional_derivative(u("-"), normal, order)


def is_continuous(v: ufl.core.expr.Expr) -> bool:
    """Whether its test functions, or else its functions, are in H¹. A mixed one is if all its parts are."""
    fields = ufl.algorithms.extract_arguments(v) or ufl.algorithms.extract_coefficients(v)
    return all(field.ufl_element() in ufl.H1 for field in fields)


class Region:
    """The cells on which a field has unknowns, and among them those that need stabilising.

    `cells` and `stabilised` are boolean arrays over this rank's cells, halo included. They are set from
    outside, or else are a function of `cuts`.
    """

    def __init__(self, mesh: fd.MeshGeometry, cuts: Sequence["Cut"] = ()) -> None:
        self.mesh, self.cuts = mesh, cuts
        self._cell_space = cellwise_space(mesh)
        self.cells = self.stabilised = np.zeros(len(backend.cell_nodes(self._cell_space)), dtype=bool)
        self._marker: QuadratureWeight | None = None

    def cells_of(self, snapshots: Snapshots) -> tuple[np.ndarray, np.ndarray]:
        """`cells` and `stabilised` for some moment of the cuts. Collective."""
        raise NotImplementedError

    def update(self) -> None:
        self.set_cells(*self.cells_of({cut: cut.snapshot for cut in self.cuts}))

    @cached_property
    def recipe(self) -> Indicator | None:
        """Of the marks, which are 1 in its cells and 2 in the stabilised ones."""
        if not self.cuts:
            return None
        return Indicator(
            self.cuts, Simplices(self.mesh), lambda snapshots: np.sum(self.cells_of(snapshots), axis=0)
        )

    def set_cells(self, cells: np.ndarray, stabilised: np.ndarray) -> None:
        self.cells, self.stabilised = cells, stabilised
        if self._marker is not None:
            self._mark_facets(self._marker)

    def _mark_facets(self, marker: QuadratureWeight) -> None:
        # 0 inactive, 1 active, 2 in the stabilised ones: the product across a ghost facet is at least 2.
        marks = self.cells.view(np.uint8) + self.stabilised.view(np.uint8)
        raw.write_changes(marker, marks)
        pairs = marks.take(backend.facet_cells(self.mesh, INTERIOR_FACET))
        marker.support = entities(pairs[:, 0] * pairs[:, 1] >= 2)

    @property
    def ghost_facets(self) -> FacetMeasure:
        """The measure of the facets between two active cells of which at least one is stabilised."""
        if self._marker is None:
            self._marker = cellwise_weight(self.mesh).made_by(self.recipe)
            self._mark_facets(self._marker)
        return FacetMeasure(self.mesh, ufl.conditional(self._marker("+") * self._marker("-") > 1.5, 1.0, 0.0))

    def ghost_penalty(
        self, u: ufl.core.expr.Expr, v: ufl.core.expr.Expr, scale: ufl.core.expr.Expr | float = 0.1
    ) -> ufl.Form:
        """Σ_F Σ_j scale h^(2j-1) / (j-1)!² ([∂ₙʲu], [∂ₙʲv])_F, for j from 1 to the degree of `v`.

        If `v` is not continuous, the term scale / h ([u], [v])_F comes first.
        This is sized for a term in ∇u·∇v. For one in u v, multiply `scale` by h².
        """
        lowest, degree = int(is_continuous(v)), polynomial_degree(v)
        h = ufl.avg(cell_size(self.mesh))
        jumps = sum(
            h ** (2 * order - 1)
            / factorial(max(order - 1, 0)) ** 2
            * ufl.inner(
                normal_derivative_jump(u, self.mesh, order), normal_derivative_jump(v, self.mesh, order)
            )
            for order in range(lowest, degree + 1)
        )
        factor = ufl.avg(ufl.as_ufl(plain(scale)))
        return factor * jumps * self.ghost_facets(degree=max(2 * (degree - lowest), 0))

    def active_nodes(self, space: fd.FunctionSpace, cells: np.ndarray | None = None) -> np.ndarray:
        """Which of this rank's nodes of `space`, halo included, belong to an active cell. Collective."""
        check_same_mesh("the space", [space.mesh()], self.mesh)
        return marked_nodes(
            space, backend.cell_nodes(space).compress(self.cells if cells is None else cells, 0)
        )

    def deactivate(self, space: fd.FunctionSpace) -> fd.DirichletBC | list[fd.DirichletBC]:
        """A condition that holds the unknowns outside the region at zero. It follows the region's updates.

        For a mixed space, a list with one for each part that is not Real.
        """
        if space.ufl_element().family() == "Mixed":
            parts = (space.sub(k) for k in range(len(space)))
            return backend.Conditions(
                self.deactivate(part) for part in parts if part.ufl_element().family() != "Real"
            )
        check_same_mesh("the space", [space.mesh()], self.mesh)
        if space.ufl_element().family() == "Real":
            raise InputError("a Real space has no inactive unknowns; deactivate only the other spaces")
        return backend.InactiveBC.outside(self, space)


class FollowingRegion(Region):
    """One that follows the updates of its cuts by itself."""

    def _start_following(self) -> None:
        self.update()
        for cut in self.cuts:
            cut.observers.add(self)

    def follow(self) -> None:
        self.update()

    def catch_up(self) -> None:
        """Nothing waits, since the cells are cheap and everyone reads them."""


def whole_mesh(mesh: fd.MeshGeometry) -> Region:
    """The region of all cells, none of which is stabilised."""
    region = Region(mesh)
    region.set_cells(~region.cells, region.stabilised)
    return region
