"""The regions that cuts make: sides, their intersections and unions, and interfaces or parts of these."""

from functools import cache, cached_property
from typing import Any

import firedrake as fd
import numpy as np
import ufl
from ufl.core.expr import Expr

from ... import backend
from ...backend import CELL, EXTERIOR_FACET, INTERIOR_FACET, raw
from ...support.errors import InputError
from ..mesh.meshes import cell_size, check_same_mesh
from ..mesh.simplices import Simplices
from .measures import CutMeasure, Measure, polynomial_degree
from .recipes import Indicator, MomentFittedWeight
from .regions import FollowingRegion, Region
from .shapes import Half, Joined, Shape, Snapshots
from .weights import QuadratureWeight, cellwise_weight, select_cells


class CutRegion(FollowingRegion):
    """The region of a shape."""

    def __init__(self, shape: Shape) -> None:
        super().__init__(shape.cuts[0].mesh, shape.cuts)
        self.shape, self._fitted_weight = shape, cache(self._new_weight)
        self._inner: QuadratureWeight | None = None
        self._start_following()

    def _new_weight(self, kind: str, degree: int) -> MomentFittedWeight:
        return MomentFittedWeight(self.shape, Simplices(self.mesh, kind), degree)

    def _measure(self, kind: str, whole: Any = None) -> CutMeasure:
        return CutMeasure(self.mesh, kind, whole, lambda degree: self._fitted_weight(kind, degree).weight)

    def cells_of(self, snapshots: Snapshots) -> tuple[np.ndarray, np.ndarray]:
        formula, surface = self.shape.formula, self.shape.surface
        if isinstance(formula, Half):
            return snapshots[formula.cut].sides[formula.side], snapshots[formula.cut].cells
        if surface and self.shape == Shape.interface_of(surface):
            return snapshots[surface].cells, snapshots[surface].cells
        marks = np.zeros(len(self.cells), dtype=np.int32)
        marks[: backend.owned_count(self.mesh)] = np.sum(
            self.shape.cells(Simplices(self.mesh), snapshots), axis=0
        )
        backend.update_halo(self._cell_space, marks)
        return marks > 0, marks > 1

    def set_cells(self, cells: np.ndarray, stabilised: np.ndarray) -> None:
        super().set_cells(cells, stabilised)
        if self._inner is not None:
            select_cells(self._inner, cells & ~stabilised)

    def _whole_cells(self) -> QuadratureWeight:
        if self._inner is None:
            recipe = Indicator(
                self.cuts, Simplices(self.mesh), lambda snapshots: np.greater(*self.cells_of(snapshots))
            )
            self._inner = cellwise_weight(self.mesh).made_by(recipe)
            select_cells(self._inner, self.cells & ~self.stabilised)
        return self._inner

    def __and__(self, other: object) -> "Side | Interface":
        return self._joined(np.logical_and, other)

    def __or__(self, other: object) -> "Side | Interface":
        return self._joined(np.logical_or, other)

    __rand__, __ror__ = __and__, __or__

    def _joined(self, operation: np.ufunc, other: object) -> "Side | Interface":
        if not isinstance(other, CutRegion):
            if isinstance(other, Region) and hasattr(other, "__rand__"):
                return NotImplemented  # A sweep's side knows how.
            raise InputError(
                f"& and | join the sides and interfaces of cuts, not a {type(other).__name__}; "
                "write f * (a.interface & b.negative)(degree=2)"
            )
        check_same_mesh("the other region", [other.mesh], self.mesh)
        own, others = self.shape.surfaces, other.shape.surfaces
        if operation is np.logical_or and set(own) != set(others):
            raise InputError(
                "an interface joins a side or another interface with &, or another part of itself with |; "
                "to integrate over two interfaces, add their measures"
            )
        if len(surfaces := list(dict.fromkeys(own + others))) > 2:
            raise InputError("& joins at most two interfaces; there is no measure of where three meet")
        formula = Joined(operation, self.shape.formula, other.shape.formula)
        return Interface(Shape(formula, *surfaces)) if surfaces else Side(Shape(formula))


class Side(CutRegion):
    """A side of a cut, or several joined. `dx` measures it, `ds` its share of the mesh's boundary, and `dS`
    its share of the interior facets."""

    def __init__(self, shape: Shape) -> None:
        super().__init__(shape)
        self.dx = self._measure(CELL, self._whole_cells)
        self.ds = self._measure(EXTERIOR_FACET)
        self.dS = self._measure(INTERIOR_FACET, lambda: self._whole_facets.weight)

    @cached_property
    def _whole_facets(self) -> Indicator:
        facets = Simplices(self.mesh, INTERIOR_FACET)
        return Indicator(self.cuts, facets, lambda snapshots: self.shape.split(facets, snapshots)[0])

    @property
    def cut_fraction(self) -> fd.Function:
        """This side's share of each cut cell's volume; zero in the other cells."""
        return self._fitted_weight(CELL, 0).function

    def boundary_centroid(self, degree: int) -> tuple[Expr, Expr]:
        """This side's share of each boundary facet, and that part's centroid, within `ds(degree=degree)`."""
        weight = self._fitted_weight(EXTERIOR_FACET, degree).function
        share, x = ufl.facet_avg(weight), ufl.SpatialCoordinate(self.mesh)
        return share, ufl.as_vector([ufl.facet_avg(weight * each) for each in x]) / (share + 1e-300)

    def shares(self, cells: np.ndarray) -> np.ndarray:
        """This side's share of the volume of each of `cells`, which are owned and touch it."""
        fractions = self._fitted_weight(CELL, 0)
        fractions.catch_up()
        return np.where(self.stabilised[cells], raw.storage(fractions.weight)[cells], 1.0)


class Interface(CutRegion, Measure):
    """An interface, a part of one, or where two meet: a measure, and the region of the cells that hold it."""

    def __init__(self, shape: Shape) -> None:
        super().__init__(shape)
        self._surface = self._measure(CELL)
        #: Where it meets the mesh's boundary: points in 2D, lines in 3D.
        self.ds = self._measure(EXTERIOR_FACET)

    def __call__(self, subdomain_id: Any = None, *, degree: int | None = None) -> CutMeasure:
        return self._surface(subdomain_id, degree=degree)

    def __rmul__(self, integrand: Expr | float) -> ufl.Form:
        return self._surface.__rmul__(integrand)

    @property
    def density(self) -> fd.Function:
        """|K ∩ Γ| / |K| in each cell."""
        return self._fitted_weight(CELL, 0).function

    def ghost_penalty(self, u: Expr, v: Expr, scale: Expr | float = 0.1) -> ufl.Form:
        """That of a side over h, which sizes it for an integral over the interface."""
        size = cell_size(self.mesh)
        return super().ghost_penalty(u, v, scale / (size**2 if self.shape.second else size))

    def normal_penalty(self, u: Expr, v: Expr, scale: Expr | float = 0.1) -> ufl.Form:
        """scale / h (∂ₙu, ∂ₙv) over the whole of its cells. This is sized for a term in ∇u·∇v.

        J. Grande, C. Lehrenfeld, A. Reusken, SIAM J. Numer. Anal. 56 (2018).
        """
        assert self.shape.surface
        if self.shape.second:
            raise InputError("where two interfaces meet there is no one normal, and so no normal_penalty")
        n, degree = self.shape.surface.normal, polynomial_degree(u) + polynomial_degree(v)
        integrand = scale / cell_size(self.mesh) * ufl.inner(ufl.dot(ufl.grad(u), n), ufl.dot(ufl.grad(v), n))
        # A curved normal varies within a cell, and needs more points.
        degree += 0 if self.shape.surface.degree > 1 else -2
        return integrand * CutMeasure(self.mesh, CELL, lambda: self._all_cells.weight, degree=max(degree, 0))

    @cached_property
    def _all_cells(self) -> Indicator:
        return Indicator(self.cuts, Simplices(self.mesh), lambda snapshots: self.cells_of(snapshots)[0])
