"""A solid's level set on a mesh, wherever the solid is."""

from typing import Any

import firedrake as fd
import numpy as np
import ufl
from ufl.core.expr import Expr

from ... import backend
from ...cut.mesh.meshes import bounding_box, cell_corners, diameters, global_max, node_coordinates, periods
from ...levelset.seams import is_periodic, joined_across_seams, values_in_cells
from ...levelset.stl import distance_to
from ...support.errors import InputError
from ..discrete.discretisation import Discretisation
from .rigid import Placement

#: Relative to the values at the surface. A surface on mesh lines then leaves no slivers of fluid behind it.
LIFT = 1e-11


def is_surface(level_set: Any) -> bool:
    """Whether it has come from an STL file."""
    return hasattr(level_set, "signed_distance")


class Arms:
    """The way from a centre to a point, which on a periodic mesh is that to its nearest image. Collective."""

    def __init__(self, mesh: fd.MeshGeometry) -> None:
        self._periods, self._x = periods(mesh), ufl.SpatialCoordinate(mesh)
        self._start = bounding_box(mesh)[0]

    def in_box(self, position: np.ndarray) -> np.ndarray:
        """The centre's image on the mesh, with the mesh's dimension."""
        position, spans = position[: len(self._periods)], np.where(self._periods > 0, self._periods, np.inf)
        return position - self._periods * np.floor((position - self._start) / spans)

    def symbolic(self, centre: fd.Constant) -> Expr:
        """`centre` must be `in_box`."""
        arms = [x - c for x, c in zip(self._x, centre, strict=True)]
        for axis in np.flatnonzero(self._periods).tolist():
            arm, period = arms[axis], fd.Constant(self._periods[axis])
            arms[axis] = arm - ufl.conditional(abs(arm) > period / 2, ufl.sign(arm) * period, 0.0)
        return ufl.as_vector(arms)

    def __call__(self, points: np.ndarray, position: np.ndarray) -> np.ndarray:
        arms = points - position[: len(self._periods)]
        return arms - self._periods * np.round(arms / np.where(self._periods > 0, self._periods, np.inf))


class SolidShape:
    """Gives the nodal values of a solid's level set. Every method is collective."""

    def __init__(self, discretisation: Discretisation, name: str) -> None:
        self._discretisation, self._space = discretisation, discretisation.level_set_space
        self._given, self._label = discretisation.problem.solids[name].level_set, f"the solid '{name}'"
        self.arms, dimension = Arms(discretisation.mesh), discretisation.dimension
        self._origin, self._centre = (fd.Constant(np.zeros(dimension)) for _ in range(2))
        self._back = fd.Constant(np.eye(dimension))
        self._moved: Any = None
        self._last: tuple[Placement, np.ndarray] | None = None

    def _formula(self) -> Expr:
        return self._discretisation.field(self._label, self._given, 0.0)

    def as_given(self) -> np.ndarray:
        """At t = 0."""
        if is_surface(self._given):
            return self._lifted(-backend.read(distance_to(self._given, self._space)))
        values = self._discretisation.interpolate(self._label, self._formula(), self._space)
        if is_periodic(self._discretisation.mesh):
            try:
                values = joined_across_seams(self._space, values_in_cells(self._formula(), self._space))
            except InputError as error:
                raise InputError(f"{self._label}: {error}") from None
        return self._lifted(values)

    def at(self, placement: Placement, origin: np.ndarray) -> np.ndarray:
        """`origin` is where its centre was at t = 0."""
        if self._last is None or not placement.has_place_of(self._last[0]):
            dimension = self._discretisation.dimension
            back = np.eye(3) if self._discretisation.problem.axisymmetric else placement.orientation.T
            find = self._of_surface if is_surface(self._given) else self._of_formula
            values = find(placement.position, back[:dimension, :dimension], origin[:dimension])
            self._last = placement, self._lifted(values)
        return self._last[1]

    def _of_formula(self, position: np.ndarray, back: np.ndarray, origin: np.ndarray) -> np.ndarray:
        if self._moved is None:
            formula = self._formula()
            if any(f.ufl_element().family() != "Real" for f in ufl.algorithms.extract_coefficients(formula)):
                raise InputError(
                    f"{self._label} moves, and a Function cannot; give its shape as a formula or an STL file"
                )
            earlier = self._origin + ufl.dot(self._back, self.arms.symbolic(self._centre))
            moved = ufl.replace(formula, {self._discretisation.x: earlier})
            self._moved = backend.prepared_interpolation(moved, fd.Function(self._space))
        constants = self._origin, self._back, self._centre
        for constant, value in zip(constants, (origin, back, self.arms.in_box(position)), strict=True):
            backend.set_constant(constant, value)
        values = backend.read(self._moved())
        if global_max(abs(values), self._discretisation.comm) == np.inf:
            raise InputError(f"{self._label} is not finite everywhere on the mesh")
        return values

    def _of_surface(self, position: np.ndarray, back: np.ndarray, origin: np.ndarray) -> np.ndarray:
        """Distances are dear, so beyond a box around the surface that to the box stands in."""
        if self._moved is None:
            sizes = np.zeros(backend.node_counts(self._space)[1])
            widths = diameters(cell_corners(self._discretisation.mesh))
            np.maximum.at(sizes, backend.cell_nodes(self._space), widths[:, None])
            self._moved = node_coordinates(self._space), 2 * sizes
        nodes, margins = self._moved
        points = origin + self.arms(nodes, position) @ back.T
        distances = np.linalg.norm(points - points.clip(*self._given.bounds), axis=1)
        near = np.flatnonzero((distances < margins)[: backend.node_counts(self._space)[0]])
        distances[near] = self._given.signed_distance(points[near]) if len(near) else 0.0
        return backend.update_halo(self._space, -distances)

    def _lifted(self, values: np.ndarray) -> np.ndarray:
        in_cells = values[backend.cell_nodes(self._space)]
        is_crossed = (in_cells.min(axis=1) < 0) & (in_cells.max(axis=1) >= 0)
        return values + LIFT * global_max(abs(in_cells[is_crossed]), self._discretisation.comm)
