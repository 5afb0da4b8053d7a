"""Contact angles that depend on the place, the time and the line's speed. They are in radians here."""

from functools import cache
from typing import NamedTuple

import firedrake as fd
import numpy as np
import ufl
from ufl.core.expr import Expr

from ... import backend
from ...cut.assembly.cells import CellIntegrals
from ...cut.geometry.regions import Region
from ...cut.geometry.weights import cellwise_weight, entities
from ...cut.mesh import simplex
from ...cut.mesh.meshes import cell_corners
from ...support.errors import MaterialError
from ...support.text import place_text
from ..discrete.discretisation import Discretisation
from ..discrete.materials import MaterialProperties
from ..problem.conditions import Wall
from ..problem.laws import LINE_SPEED
from ..subdomains import INNER

#: A law's angle keeps this far from 0 and from 180°, where a film would be drawn out.
LEAST_ANGLE = np.radians(1.0)
#: Relative to the capillary speed, the change of speed over which a law's slope is taken.
SPEED_CHANGE = 1e-5


class Lines(NamedTuple):
    """The contact line on each facet, or in each cell, that has one."""

    entities: np.ndarray
    cells: np.ndarray
    points: np.ndarray
    angles: np.ndarray
    #: Along the wall, out of the inner fluid.
    directions: np.ndarray

    def places(self, mesh: fd.MeshGeometry) -> np.ndarray:
        """The points within their cells, as `values_in_cells` takes them."""
        corners = cell_corners(mesh, self.cells)
        return np.einsum("cvk,ck->cv", simplex.barycentric_gradients(corners), self.points - corners[:, 0])

    def some(self, chosen: np.ndarray) -> "Lines":
        return Lines(*(array[chosen] for array in self))


def _hoffman(capillary_number: np.ndarray) -> np.ndarray:
    x = capillary_number.clip(0)
    return np.arccos(1 - 2 * np.tanh(5.16 * (x / (1 + 1.31 * x**0.99)) ** 0.706))


@cache
def _hoffman_table() -> tuple[np.ndarray, np.ndarray]:
    numbers = np.geomspace(1e-12, 1e3, 20_001)
    return _hoffman(numbers), numbers


def kistler(static: np.ndarray, capillary_number: np.ndarray) -> np.ndarray:
    """H(Ca + H⁻¹(θ₀)), with Kistler's fit H to Hoffman's measurements."""
    return _hoffman(capillary_number + np.interp(static, *_hoffman_table()))


def cox_voinov(static: np.ndarray, capillary_number: np.ndarray, ratio: float) -> np.ndarray:
    """θ³ = θ₀³ + 9 Ca ln(ratio)."""
    return np.cbrt(static**3 + 9 * capillary_number * np.log(ratio))


def static_cosine(discretisation: Discretisation, wall: Wall, time: Expr) -> Expr | None:
    """The mean of the receding and the advancing angle's, for the wall's energy; None if it is zero."""
    if wall.is_uniform:
        is_neutral = sum(wall.angle_range) == 180
        return None if is_neutral else fd.Constant(np.cos(np.radians(wall.angle_range)).mean())
    at_rest = {LINE_SPEED: fd.Constant(0.0)}
    angles = (discretisation.field("contact_angle", a, time, quantities=at_rest) for a in wall.angle_range)
    return sum(ufl.cos(angle * np.pi / 180) for angle in angles) / 2


class Wetting:
    """The angles of one `wall`, which messages call `label`. Every method is collective."""

    def __init__(
        self, discretisation: Discretisation, materials: MaterialProperties, wall: Wall, label: str
    ) -> None:
        self._discretisation, self._materials, self.wall, self._label = discretisation, materials, wall, label
        if wall.is_uniform:
            return
        mesh, dimension = discretisation.mesh, discretisation.dimension
        self._time, self._region, self._chosen = fd.Constant(0.0), Region(mesh), cellwise_weight(mesh)
        space = fd.VectorFunctionSpace(mesh, "DG", 0, dim=2 * dimension + 1)
        self._inputs = inputs = fd.Function(space, val=backend.sparse_values(space))
        # The angle is a mean over half a cell on either side of the line, and so has no jumps as that moves.
        # The cell's own quadrature points serve for the samples.
        reference = ufl.classes.CellCoordinate(mesh)
        offset = (reference[0] - reference[1]) * discretisation.sizes.spacing / (2 * discretisation.degree)
        place = ufl.as_vector([inputs[k] + offset * inputs[dimension + k] for k in range(dimension)])
        integrands = [1]
        for given in wall.angle_range:
            angle = discretisation.field(
                "contact_angle", given, self._time, False, {LINE_SPEED: inputs[2 * dimension]}
            )
            angle = ufl.replace(angle, {discretisation.x: place})
            is_valid = ufl.And(angle > 0, angle < 180)
            integrands += [ufl.cos(angle * np.pi / 180), ufl.conditional(is_valid, 0.0, 1.0)]
        measure = ufl.dx(domain=mesh, degree=30 // dimension)
        self._integrals = CellIntegrals(self._region, integrands, measure, self._chosen)

    def given(self, lines: Lines, speeds: np.ndarray | float, time: float) -> np.ndarray:
        """[line, (receding, advancing)], before any law."""
        if self.wall.is_uniform:
            return np.tile(np.radians(self.wall.angle_range), (len(lines.cells), 1))
        backend.set_constant(self._time, time)
        with backend.editing(self._inputs) as stored:
            stored[lines.cells] = np.column_stack([lines.points, lines.directions, speeds + 0 * lines.angles])
        is_chosen = np.isin(np.arange(len(self._region.cells)), lines.cells)
        self._region.set_cells(is_chosen, is_chosen)
        self._chosen.set_on(entities(is_chosen), 1.0)
        cells, (volumes, *integrals) = self._integrals()
        means = (integrals / volumes).T[np.searchsorted(cells, lines.cells)]
        angles = np.arccos(means[:, ::2].clip(-1, 1))
        faults = {
            "is not between 0 and 180 degrees": (abs(means[:, 1::2]) > 0).any(axis=1),
            "has a receding angle above its advancing one": angles[:, 0] > angles[:, 1],
        }
        for fault, is_faulty in faults.items():
            for place in sorted(self._discretisation.comm.allreduce(lines.points[is_faulty][:1].tolist())):
                raise MaterialError(
                    f"the contact_angle of {self._label} {fault} near {place_text(place)} at t = {time:.6g}; "
                    "check its expression, or bound it with min and max"
                )
        return angles

    def at_places(self, cells: np.ndarray, points: np.ndarray) -> np.ndarray:
        """The same at t = 0, for lines at rest at these points."""
        return self.given(Lines(cells, cells, points, np.zeros(len(cells)), 0 * points), 0.0, 0.0)

    def _capillary_speed(self) -> tuple[float, bool]:
        """σ/μ of the more viscous fluid, and whether that is the inner one."""
        viscosities, sigma = self._materials.viscosities, self._discretisation.problem.surface_tension
        side = max(reversed(viscosities), key=lambda side: viscosities[side].typical)
        sigma = sigma if isinstance(sigma, int | float) else float(self._materials.greatest_tension)
        return sigma / viscosities[side].typical or 1.0, side is INNER

    def _by_law(self, static: np.ndarray, speeds: np.ndarray) -> np.ndarray:
        if (law := self.wall.law) is None:
            return static.clip(0, np.pi)
        capillary_speed, is_inner = self._capillary_speed()
        static, numbers = (
            (static, speeds / capillary_speed) if is_inner else (np.pi - static, -speeds / capillary_speed)
        )
        angles = kistler(static, numbers) if law.ratio is None else cox_voinov(static, numbers, law.ratio)
        angles = angles.clip(LEAST_ANGLE, np.pi - LEAST_ANGLE)
        return angles if is_inner else np.pi - angles

    def moving(
        self, lines: Lines, speeds: np.ndarray, time: float, advances: np.ndarray, offsets: np.ndarray
    ) -> np.ndarray:
        """[quantity, line]: the angle θ at these speeds U, -d cos θ / dU, and the mean static cosine.

        Each line starts from the advancing angle if it `advances`, and has these `offsets` at an edge.
        """
        change, rows = SPEED_CHANGE * self._capillary_speed()[0], np.arange(len(speeds))
        angles, faster = (
            self._by_law(self.given(lines, at, time)[rows, advances.astype(int)] + offsets, at)
            for at in (speeds, speeds + change)
        )
        friction = ((np.cos(angles) - np.cos(faster)) / change).clip(0)
        return np.array([angles, friction, np.cos(self.given(lines, 0.0, time)).mean(axis=1)])
