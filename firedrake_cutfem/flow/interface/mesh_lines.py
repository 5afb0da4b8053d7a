"""The contact lines on the mesh's boundary."""

from typing import TYPE_CHECKING

import firedrake as fd
import numpy as np
from mpi4py import MPI

from ... import backend
from ...cut.geometry.cuts import Cut
from ...cut.mesh.meshes import cell_corners, marked_nodes
from ...levelset.closest_point import edge_roots, vertex_values
from ...levelset.polynomials import Polynomials, row_dot, shortened
from ..discrete.boundaries import MeshBoundaries
from ..discrete.discretisation import Discretisation
from ..discrete.materials import MaterialProperties
from ..problem.conditions import Pressure, Velocity, Wall
from .edges import Edges
from .lines import LinesOnWalls, line_geometry
from .mean_normals import MeanNormals
from .rims import Rims
from .wetting import Lines, Wetting

if TYPE_CHECKING:
    from .geometry import Geometry

#: A line stops at an edge once it is this near, in node spacings.
EDGE_REACH = 0.15
#: In radians. Under phase change, a line's own angle is trusted this far from the mean around it.
LARGEST_BEND = 0.1


def _angle_ranges(
    discretisation: Discretisation, boundaries: MeshBoundaries, materials: MaterialProperties
) -> tuple[np.ndarray, list[tuple[np.ndarray, Wetting]]]:
    """[facet, (receding, advancing)] at t = 0, and the walls whose angles vary.

    A given velocity holds a line at any angle.
    """
    problem, facets, varying = discretisation.problem, boundaries.geometry, []
    ranges = np.full((len(boundaries.cells), 2), np.nan)
    for patch in sorted(boundaries.patches, key=lambda part: isinstance(part.condition, Velocity)):
        is_its = patch.shares >= 0.5
        if isinstance(wall := patch.condition, Wall):
            label = f"the boundary {problem.boundary_names.get(patch.marker, patch.marker)}"
            wetting = Wetting(discretisation, materials, wall, label)
            ranges[is_its] = wetting.at_places(facets.cells[is_its], facets.corners[is_its].mean(axis=1))
            if wall.varies and problem.has_surface_tension:
                varying.append((is_its, wetting))
        elif isinstance(patch.condition, Velocity):
            ranges[is_its] = 0, np.pi
    return ranges, varying


class LinesOnMesh(LinesOnWalls):
    """`is_at_rim` is like `is_pinned`, for the facets whose line belongs on the rim of an inlet."""

    def __init__(
        self, discretisation: Discretisation, boundaries: MeshBoundaries, materials: MaterialProperties
    ) -> None:
        self.facets, vertices = boundaries.geometry, fd.FunctionSpace(discretisation.mesh, "CG", 1)
        self._vertices = vertices
        self._mean_normals: MeanNormals | None = None
        # At a given pressure, nothing would hold the angle of a free end, and layers would start to flap.
        self._is_square = boundaries.facets((*boundaries.axis_markers, *boundaries.symmetry_planes))
        self._is_square |= boundaries.covered_by(boundaries.of_kind(Pressure))
        super().__init__(discretisation, *_angle_ranges(discretisation, boundaries, materials))
        is_smooth = np.zeros_like(self._is_wall)
        #: The facets of walls whose angle may differ from 90°.
        self.makes_wedges = self._is_wall & ~np.isclose(self._ranges, np.pi / 2).all(axis=1)
        for is_its, wetting in self.varying:
            self.makes_wedges |= is_its
            is_smooth |= is_its & (not wetting.wall.is_uniform)
        self._edges = Edges(self.facets, vertices, self._ranges, is_smooth)
        may_pin = self._is_wall[self._edges.facets].any() or np.diff(self._ranges[self._is_wall]).any()
        may_pin = may_pin or any(wetting.wall.has_hysteresis for _, wetting in self.varying)
        self._rims = rims = Rims(discretisation, boundaries)
        may_pin = discretisation.comm.allreduce(bool(may_pin or rims.may_exist), MPI.LOR)
        may_pin &= discretisation.problem.has_surface_tension
        self.is_pinned = self._function() if may_pin else None
        self._pinned_facets = np.zeros_like(self._is_wall)
        self.is_at_rim = self._function() if may_pin and rims.may_exist else None

    def _function(self) -> fd.Function:
        return self.facets.function()

    def _assign(self, function: fd.Function, values: np.ndarray) -> None:
        self.facets.assign(function, values)

    def _impose(self, angles: np.ndarray) -> None:
        super()._impose(np.where(self._is_square, np.pi / 2, angles))

    def corner_values(self, cut: Cut) -> np.ndarray:
        """The level set, [facet, vertex]."""
        return np.take_along_axis(vertex_values(cut.level_set, self.facets.cells), self.facets.vertices, 1)

    def _is_dry(self, cut: Cut) -> np.ndarray:
        return self.corner_values(cut)[:, 0] < 0

    def _beside(self, entities: np.ndarray) -> np.ndarray:
        nodes = self.facets.nodes(self._vertices)
        return marked_nodes(self._vertices, nodes[entities])[nodes].any(axis=1)

    def _widened(self, lines: Lines) -> np.ndarray:
        spacing = backend.read(self._discretisation.sizes.spacing)[lines.cells]
        reach = EDGE_REACH * spacing / self._discretisation.degree
        return self._edges.widened(lines.entities, lines.points, lines.directions, reach)

    def decide(self, geometry: "Geometry", velocity: np.ndarray, step: float) -> None:
        if self.is_pinned is None:
            return
        is_pinned = self._hold(geometry, velocity, step)
        if self.is_at_rim is not None:
            self._assign(self.is_at_rim, is_at_rim := self._rims.facets(float(geometry.time)))
            is_pinned |= is_at_rim
        self._assign(self.is_pinned, is_pinned)
        self._pinned_facets = is_pinned

    def wall_cells(self) -> np.ndarray:
        """A mask of those that touch a wall."""
        return self.facets.touching(self._is_wall)

    def pinned_cells(self) -> np.ndarray:
        """A mask of those that touch a facet where a line stays put."""
        return self.facets.touching(self._pinned_facets)

    def holding_cells(self) -> np.ndarray:
        """A mask of those where a line would be on a wall or pinned, and let no interface pass."""
        return self.facets.touching(self._is_wall | self._pinned_facets)

    def _lines_to_hold(self, geometry: "Geometry") -> Lines:
        lines = self._lines(geometry)
        if not self._discretisation.problem.phase_change:
            return lines
        self._mean_normals = self._mean_normals or MeanNormals(
            geometry.cut, self._discretisation.surface_degree
        )
        angles, _ = line_geometry(self._mean_normals.at(lines), self.facets.normals[lines.entities])
        return lines._replace(angles=lines.angles.clip(angles - LARGEST_BEND, angles + LARGEST_BEND))

    def _lines(self, geometry: "Geometry") -> Lines:
        cut, values = geometry.cut, self.corner_values(geometry.cut)
        facets = np.flatnonzero(self._is_wall & (values < 0).any(axis=1) & (values >= 0).any(axis=1))
        rows, roots = edge_roots(values[facets])
        centres = np.zeros(values[facets].shape)
        np.add.at(centres, rows, roots / (self._discretisation.dimension - 1))
        points = np.einsum("fv,fvk->fk", centres, self.facets.corners[facets])
        cells, walls = self.facets.cells[facets], self.facets.normals[facets]
        level_set = Polynomials.of(cut.level_set, cells, cell_corners(cut.mesh, cells))
        limits = backend.read(self._discretisation.sizes.spacing)[cells] / 4
        for _ in range(3 if cut.degree > 1 else 1):
            heights, gradients = level_set.at(points)
            if cut.degree > 1:  # The curved cut's line is the polynomial's own.
                along = gradients - row_dot(gradients, walls)[:, None] * walls
                slopes = np.linalg.norm(along, axis=1) + 1e-100
                points = points - shortened(along * (heights / slopes**2)[:, None], limits)
        return Lines(facets, cells, points, *line_geometry(gradients, walls))
