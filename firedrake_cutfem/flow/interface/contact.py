"""Whether each contact line advances, recedes or stays put, and so which angle a wall imposes on it."""

from functools import cached_property
from typing import NamedTuple

import firedrake as fd
import numpy as np
import ufl
from mpi4py import MPI
from ufl.core.expr import Expr

from ... import backend
from ...cut.geometry.cuts import Cut
from ...cut.mesh import simplex
from ...cut.mesh.meshes import cell_corners, cellwise_space, marked_nodes
from ...cut.mesh.points import values_in_cells
from ...levelset.closest_point import edge_roots, vertex_values
from ...levelset.curvature import conormal, conormal_at
from ...levelset.polynomials import Polynomials, row_dot, shortened
from ..discrete.boundaries import MeshBoundaries
from ..discrete.discretisation import Discretisation
from ..problem.conditions import Pressure, Velocity, Wall
from .edges import Edges
from .rims import Rims

#: A line stops at an edge once it is this near, in node spacings.
EDGE_REACH = 0.15
#: The angle in radians that counts as much as moving a cell in a step. A sliding line thus slides on,
#: although its measured angle scatters about the one that is imposed.
MOTION_WEIGHT = 10.0


class Lines(NamedTuple):
    """The contact line on each facet that has one."""

    facets: np.ndarray
    points: np.ndarray
    angles: np.ndarray
    #: Along the wall, out of the inner fluid.
    directions: np.ndarray


def _angle_ranges(boundaries: MeshBoundaries) -> np.ndarray:
    """[facet, (receding, advancing)] in radians. A given velocity holds a line at any angle."""
    ranges = np.full((len(boundaries.cells), 2), np.nan)
    for patch in sorted(boundaries.patches, key=lambda part: isinstance(part.condition, Velocity)):
        if isinstance(condition := patch.condition, Wall | Velocity):
            angles = condition.angle_range if isinstance(condition, Wall) else (0, 180)
            ranges[patch.shares >= 0.5] = np.radians(angles)
    return ranges


class ContactLines:
    """What holds for a whole slab. Every method is collective.

    `is_pinned` is one on the facets whose line stays put, and None if no line ever can. `is_at_rim` is
    the same for those of them whose line belongs on the rim of an inlet.
    """

    def __init__(self, discretisation: Discretisation, boundaries: MeshBoundaries) -> None:
        self._discretisation, self._facets = discretisation, boundaries.geometry
        self._ranges = _angle_ranges(boundaries)
        self._is_wall = self._ranges[:, 0] > 0
        # At a given pressure, nothing would hold the angle of a free end, and layers would start to flap.
        self._is_square = boundaries.facets((*boundaries.axis_markers, *boundaries.symmetry_planes))
        self._is_square |= boundaries.covered_by(boundaries.of_kind(Pressure))
        self._sine, self._cosine = self._facets.function(), self._facets.function()
        self._impose(np.where(self._is_wall, self._ranges[:, 1], np.nan))
        #: Positive on the boundary facets that hold a contact line or touch one that does.
        self.nearness = fd.Function(fd.FunctionSpace(discretisation.mesh, "CG", 1))
        self._nodes = self._facets.nodes(self.nearness.function_space())
        self._edges = Edges(self._facets, self.nearness.function_space(), self._ranges)
        may_pin = self._is_wall[self._edges.facets].any() or np.diff(self._ranges[self._is_wall]).any()
        self._rims = rims = Rims(discretisation, boundaries)
        may_pin = discretisation.comm.allreduce(bool(may_pin or rims.may_exist), MPI.LOR)
        may_pin &= discretisation.problem.has_surface_tension
        self.is_pinned = self._facets.function() if may_pin else None
        self._pinned_facets = np.zeros_like(self._is_wall)
        self.is_at_rim = self._facets.function() if may_pin and rims.may_exist else None

    @cached_property
    def at_wall(self) -> fd.Function:
        """One in the cells that touch a wall."""
        cells = fd.Function(cellwise_space(self._discretisation.mesh))
        backend.assign(cells, self._facets.touching(self._is_wall))
        return cells

    def conormal(self, normal: Expr) -> Expr:
        """That at the wall's angle, or the interface's own where no angle is imposed."""
        sine, cosine, wall = self._sine, self._cosine, ufl.FacetNormal(self._discretisation.mesh)
        return conormal_at(wall, normal, sine, cosine) + (1 - sine**2 - cosine**2) * conormal(wall, normal)

    def _impose(self, angles: np.ndarray) -> None:
        """NaN leaves a facet's angle free."""
        angles = np.where(self._is_square, np.pi / 2, angles)
        self._facets.assign(self._sine, np.nan_to_num(np.sin(angles)))
        self._facets.assign(self._cosine, np.nan_to_num(np.cos(angles)))

    def _corner_values(self, cut: Cut) -> np.ndarray:
        return np.take_along_axis(vertex_values(cut.level_set, self._facets.cells), self._facets.vertices, 1)

    def mark(self, *cuts: Cut) -> None:
        """Set `nearness` for the lines of all these cuts, and for what lies between them."""
        is_negative = np.hstack(list(map(self._corner_values, cuts))) < 0
        nodes = self._nodes[is_negative.any(axis=1) & ~is_negative.all(axis=1)]
        backend.assign(self.nearness, marked_nodes(self.nearness.function_space(), nodes))

    def decide(self, cut: Cut, travel: np.ndarray, time: float) -> None:
        """For a slab that starts on `cut`. `travel` is the last step's, at the velocity's nodes."""
        if self.is_pinned is None:
            return
        values = self._corner_values(cut)
        lines = self._lines(cut, values)
        spacing = backend.read(self._discretisation.sizes.spacing)[self._facets.cells[lines.facets]]
        advance = row_dot(self._evaluate(travel, lines), lines.directions) / spacing
        reach = EDGE_REACH * spacing / self._discretisation.degree
        least, most = self._edges.widened(lines.facets, lines.points, lines.directions, reach).T
        trials = lines.angles + MOTION_WEIGHT * advance
        advances = (np.maximum(lines.angles, trials) > most) & (lines.angles >= least)
        is_held = ~advances & (np.minimum(lines.angles, trials) >= least) & (least < most)

        # A line can reach a dry facet only by advancing, and a wet one only by receding.
        angles = np.where(values[:, 0] < 0, self._ranges[:, 1], self._ranges[:, 0])
        angles[lines.facets] = np.where(is_held, np.nan, np.where(advances, most, least))
        self._impose(np.where(self._is_wall, angles, np.nan))
        is_pinned = np.isin(np.arange(len(angles)), lines.facets[is_held])
        if self.is_at_rim is not None:
            self._facets.assign(self.is_at_rim, is_at_rim := self._rims.facets(time))
            is_pinned |= is_at_rim
        self._facets.assign(self.is_pinned, is_pinned)
        self._pinned_facets = is_pinned

    def holding_cells(self) -> np.ndarray:
        """A mask of those where a line would be on a wall or pinned, and let no interface pass."""
        return self._facets.touching(self._is_wall | self._pinned_facets)

    def _lines(self, cut: Cut, values: np.ndarray) -> Lines:
        facets = np.flatnonzero(self._is_wall & (values < 0).any(axis=1) & (values >= 0).any(axis=1))
        rows, roots = edge_roots(values[facets])
        centres = np.zeros(values[facets].shape)
        np.add.at(centres, rows, roots / (self._discretisation.dimension - 1))
        points = np.einsum("fv,fvk->fk", centres, self._facets.corners[facets])
        cells, walls = self._facets.cells[facets], self._facets.normals[facets]
        level_set = Polynomials.of(cut.level_set, cells, cell_corners(cut.mesh, cells))
        limits = backend.read(self._discretisation.sizes.spacing)[cells] / 4
        for _ in range(3 if cut.degree > 1 else 1):
            heights, gradients = level_set.at(points)
            along = gradients - row_dot(gradients, walls)[:, None] * walls
            slopes = np.linalg.norm(along, axis=1) + 1e-100
            if cut.degree > 1:  # The curved cut's line is the polynomial's own.
                points = points - shortened(along * (heights / slopes**2)[:, None], limits)
        return Lines(facets, points, np.arctan2(slopes, row_dot(gradients, walls)), -along / slopes[:, None])

    def _evaluate(self, velocity: np.ndarray, lines: Lines) -> np.ndarray:
        space, cells = self._discretisation.in_plane_velocity_space, self._facets.cells[lines.facets]
        corners = cell_corners(space.mesh(), cells)
        places = np.einsum("cvk,ck->cv", simplex.barycentric_gradients(corners), lines.points - corners[:, 0])
        return values_in_cells(space, velocity, cells, places)
