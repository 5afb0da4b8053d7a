"""Whether each contact line advances, recedes or stays put, and so which angle a wall imposes on it."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import firedrake as fd
import numpy as np
from ufl.core.expr import Expr

from ... import backend
from ...cut.geometry.cuts import Cut
from ...cut.mesh.points import values_in_cells
from ...levelset.curvature import conormal, conormal_at
from ...levelset.polynomials import row_dot
from ..discrete.discretisation import Discretisation
from .wetting import Lines, Wetting

if TYPE_CHECKING:
    from .geometry import Geometry

#: The angle in radians that counts as much as moving a cell in a step. A sliding line thus slides on,
#: although its measured angle scatters about the one that is imposed.
MOTION_WEIGHT = 10.0
#: No angle scatters by more. Or a line in a wide range would be thrown from one end of it to the other.
LARGEST_SCATTER = 0.5
#: Phase change moves a line by 1 / sin θ times what it moves the interface. No cell holds a flatter wedge.
LEAST_SINE = 0.05


class Response(NamedTuple):
    """How the angle θ follows a line's speed U, about the `speed` for which it has been imposed."""

    speed: fd.Function
    #: -d cos θ / dU.
    friction: fd.Function
    #: How far cos θ is from its mean at rest. Times σ |U|, that is the power which the line dissipates.
    resistance: fd.Function


def line_geometry(gradients: np.ndarray, walls: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The angles and the directions of `Lines`, from the level set's gradients and the walls' normals."""
    along = gradients - row_dot(gradients, walls)[:, None] * walls
    slopes = np.linalg.norm(along, axis=1) + 1e-100
    return np.arctan2(slopes, row_dot(gradients, walls)), -along / slopes[:, None]


class LinesOnWalls:
    """Keeps its values by *entity*: the boundary facets, or a solid's cells. Every method is collective.

    `ranges` has each entity's receding and advancing angle, and `varying` the masks of those whose angles
    follow a `Wetting`. `is_pinned` is one where a line stays put, and None if no line ever can.
    """

    is_pinned: fd.Function | None = None
    response: Response | None = None
    _held_angles: np.ndarray | float = np.nan

    def __init__(
        self,
        discretisation: Discretisation,
        ranges: np.ndarray,
        varying: Sequence[tuple[np.ndarray, Wetting]],
    ) -> None:
        self._discretisation, self._ranges, self.varying = discretisation, ranges, varying
        self._is_wall = ranges[:, 0] > 0
        self.sine, self.cosine = self._function(), self._function()
        self._angles = np.where(self._is_wall, ranges[:, 1], np.nan)
        self.advances, self.offsets = np.ones(len(ranges), dtype=bool), np.zeros(len(ranges))
        self._impose(self._angles)
        if varying:
            self.response = Response(*(self._function() for _ in Response._fields))

    def _function(self) -> fd.Function:
        raise NotImplementedError

    def _assign(self, function: fd.Function, values: np.ndarray) -> None:
        raise NotImplementedError

    def _lines(self, geometry: "Geometry") -> Lines:
        raise NotImplementedError

    def _lines_to_hold(self, geometry: "Geometry") -> Lines:
        """With the angles that decide whether they are held."""
        return self._lines(geometry)

    def _is_dry(self, cut: Cut) -> np.ndarray:
        """For each entity without a line, whether the outer fluid covers it."""
        raise NotImplementedError

    def _widened(self, lines: Lines) -> np.ndarray:
        """Their ranges, with those of any edges that they are at."""
        return self._ranges[lines.entities]

    def _beside(self, entities: np.ndarray) -> np.ndarray:
        """A mask of the entities into which a line in these may stray."""
        return entities.copy()

    def _wall_velocity(self, geometry: "Geometry", points: np.ndarray) -> np.ndarray | float:
        return 0.0

    def conormal(self, normal: Expr, wall: Expr) -> Expr:
        """That at the wall's angle, or the interface's own where no angle is imposed."""
        sine, cosine = self.sine, self.cosine
        return conormal_at(wall, normal, sine, cosine) + (1 - sine**2 - cosine**2) * conormal(wall, normal)

    def _impose(self, angles: np.ndarray) -> None:
        """NaN leaves an entity's angle free, unless its line is held at the angle that it has."""
        angles = np.where(np.isnan(angles), self._held_angles, angles)
        self._assign(self.sine, np.nan_to_num(np.sin(angles)))
        self._assign(self.cosine, np.nan_to_num(np.cos(angles)))

    def _speeds(self, geometry: "Geometry", velocity: np.ndarray, lines: Lines) -> np.ndarray:
        """Relative to the wall, for a `velocity` at the nodes."""
        space = self._discretisation.in_plane_velocity_space
        places = lines.places(space.mesh())
        flows = values_in_cells(space, velocity, lines.cells, places)
        speeds = row_dot(flows - self._wall_velocity(geometry, lines.points), lines.directions)
        if self._discretisation.problem.phase_change:
            relative = values_in_cells(
                self._discretisation.scalar_space, geometry.relative_speeds(), lines.cells, places
            )
            speeds += relative / np.sin(lines.angles).clip(LEAST_SINE)
        return speeds

    def _hold(self, geometry: "Geometry", velocity: np.ndarray, step: float) -> np.ndarray:
        """Choose each line's static angle, after a last `step` at `velocity`. Returns which are held."""
        lines = self._lines_to_hold(geometry)
        for is_its, wetting in self.varying:
            its = lines.some(is_its[lines.entities])
            self._ranges[its.entities] = wetting.given(its, 0.0, float(geometry.time))
        spacing = backend.read(self._discretisation.sizes.spacing)[lines.cells]
        motions = MOTION_WEIGHT * step * self._speeds(geometry, velocity, lines) / spacing
        trials = lines.angles + motions.clip(-LARGEST_SCATTER, LARGEST_SCATTER)
        least, most = self._widened(lines).T
        advances = (np.maximum(lines.angles, trials) > most) & (lines.angles >= least)
        is_held = ~advances & (np.minimum(lines.angles, trials) >= least) & (least < most)

        # A line can reach a dry entity only by advancing, and a wet one only by receding.
        self.advances = self._is_dry(geometry.cut)
        self.advances[lines.entities] = advances
        own = np.where(self.advances, self._ranges[:, 1], self._ranges[:, 0])
        angles = own.copy()
        angles[lines.entities] = np.where(is_held, np.nan, np.where(advances, most, least))
        holds = np.isin(np.arange(len(angles)), lines.entities[is_held])
        # A line that is held on a vertex may cross it by a hair, and must not be let go for that.
        is_beside = self._beside(holds) & self._is_wall & (self._ranges[:, 0] < self._ranges[:, 1])
        is_beside[lines.entities] = False
        angles[is_beside] = np.nan
        if self._discretisation.problem.phase_change:
            # The flow to a held line would make a free angle flap. This one resists change within the slab.
            self._held_angles = np.full(len(angles), np.nan)
            self._held_angles[lines.entities[is_held]] = lines.angles[is_held]
        self._angles, self.offsets = np.where(self._is_wall, angles, np.nan), angles - own
        self._impose(self._angles)
        return holds | is_beside

    def decide(self, geometry: "Geometry", velocity: np.ndarray, step: float) -> None:
        """For a slab that starts on `geometry`, after a last `step` with this mean velocity."""
        if self.is_pinned is not None:
            self._assign(self.is_pinned, self._hold(geometry, velocity, step))

    def follow(self, moments: Sequence[tuple["Geometry", np.ndarray]], time: float) -> None:
        """Set the angles that vary, from geometries and their velocities. The first with a line counts."""
        if self.response is None:
            return
        found = [self._lines(geometry) for geometry, _ in moments]
        speeds = np.concatenate(
            [self._speeds(*moment, its) for moment, its in zip(moments, found, strict=True)]
        )
        lines = Lines(*map(np.concatenate, zip(*found, strict=True)))
        firsts = np.unique(lines.entities, return_index=True)[1]
        firsts = firsts[np.isfinite(self._angles[lines.entities[firsts]])]
        angles, responses = self._angles.copy(), np.zeros((3, len(self._angles)))
        for is_its, wetting in self.varying:
            chosen = firsts[is_its[lines.entities[firsts]]]
            at, its_speeds = lines.entities[chosen], speeds[chosen]
            angles[at], friction, at_rest = wetting.moving(
                lines.some(chosen), its_speeds, time, self.advances[at], self.offsets[at]
            )
            responses[:, at] = its_speeds, friction, abs(np.cos(angles[at]) - at_rest)
        self._impose(angles)
        for function, values in zip(self.response, responses, strict=True):
            self._assign(function, values)
