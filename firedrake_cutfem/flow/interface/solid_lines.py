"""The contact lines on one solid."""

from typing import TYPE_CHECKING

import firedrake as fd
import numpy as np
from ufl.core.expr import Expr

from ... import backend
from ...cut.geometry.cuts import Cut
from ...cut.geometry.weights import entities
from ...cut.mesh.meshes import cell_corners, cellwise_space, diameters
from ...levelset.closest_point import vertex_values
from ...levelset.curvature import conormal_at
from ...levelset.polynomials import Polynomials, shortened
from ..discrete.discretisation import Discretisation
from ..discrete.materials import MaterialProperties
from ..solids.placed import PlacedSolid
from .lines import LinesOnWalls, line_geometry
from .wetting import Lines, Wetting

if TYPE_CHECKING:
    from .geometry import Geometry

NEWTON_STEPS = 5


class FixedAngle:
    """For a wall that has one angle, and so nothing to decide."""

    is_pinned = response = None

    def __init__(self, degrees: float) -> None:
        self.sine, self.cosine = (fd.Constant(function(np.radians(degrees))) for function in (np.sin, np.cos))

    def conormal(self, normal: Expr, wall: Expr) -> Expr:
        return conormal_at(wall, normal, self.sine, self.cosine)


class LinesOnSolid(LinesOnWalls):
    """`solid` has this `place` among a geometry's."""

    def __init__(
        self, discretisation: Discretisation, materials: MaterialProperties, solid: PlacedSolid, place: int
    ) -> None:
        self._place, self._space, wall = place, cellwise_space(discretisation.mesh), solid.solid.given.wall
        count, wetting = (
            backend.owned_count(discretisation.mesh),
            Wetting(discretisation, materials, wall, solid.solid.label),
        )
        wetting.at_places(solid.surface.cells, solid.surface.points)
        # Only a cell with a line needs its angles, and `follow` gives these.
        super().__init__(
            discretisation, np.full((count, 2), np.pi / 2), [(np.ones(count, dtype=bool), wetting)]
        )
        if wall.has_hysteresis:
            self.is_pinned = self._function()

    def _function(self) -> fd.Function:
        return fd.Function(self._space)

    def _assign(self, function: fd.Function, values: np.ndarray) -> None:
        with backend.editing(function) as stored:
            stored[: len(values)] = values

    def _is_dry(self, cut: Cut) -> np.ndarray:
        return vertex_values(cut.level_set, np.arange(len(self._ranges))).mean(axis=1) < 0

    def _wall_velocity(self, geometry: "Geometry", points: np.ndarray) -> np.ndarray:
        return geometry.solids[self._place].velocity_at(points)

    def _lines(self, geometry: "Geometry") -> Lines:
        """For each cell that both surfaces cross, the point of their meeting that is nearest to it."""
        cuts = geometry.cut, geometry.solids[self._place].cut
        cells = entities((cuts[0].snapshot.cells & cuts[1].cells)[: len(self._ranges)])
        corners = cell_corners(cuts[0].mesh, cells)
        surfaces = [Polynomials.of(cut.level_set, cells, corners) for cut in cuts]
        points = centres = corners.mean(axis=1)
        for _ in range(NEWTON_STEPS):
            heights, gradients = (
                np.stack(pair, axis=1) for pair in zip(*(s.at(points) for s in surfaces), strict=True)
            )
            slopes = np.linalg.norm(gradients, axis=2).clip(1e-100)
            normals = gradients / slopes[..., None]
            steps = np.linalg.pinv(normals, 1e-3) @ (heights / slopes)[..., None]
            points = centres + shortened(points - steps[..., 0] - centres, diameters(corners))
        return Lines(cells, cells, points, *line_geometry(normals[:, 0], normals[:, 1]))


def lines_on(
    discretisation: Discretisation, materials: MaterialProperties, solid: PlacedSolid, place: int
) -> FixedAngle | LinesOnSolid:
    wall = solid.solid.given.wall
    if not discretisation.problem.has_surface_tension:
        return FixedAngle(90.0)
    if wall.varies or wall.has_hysteresis:
        return LinesOnSolid(discretisation, materials, solid, place)
    return FixedAngle(wall.angle_range[0])
