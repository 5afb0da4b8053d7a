"""Typical values of the problem's fields on the present interface."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import firedrake as fd
import numpy as np
import ufl
from ufl.core.expr import Expr

from ... import backend
from ...cut.assembly.forms import ActiveForm
from ...cut.geometry.cuts import Cut
from ...cut.mesh.meshes import global_max, global_mean
from ...levelset.closest_point import interface_bounds
from ..discrete.discretisation import Discretisation
from ..stepping.step_size import StepLimits
from .geometry import Geometry

#: The fastest part of the interface may cross this many cells in an automatic step.
FASTEST_CROSSING = 2.0


class BodySizes(NamedTuple):
    #: Four radii for a circle or a sphere. It makes the paper's dimensional constants independent of units.
    length: float
    #: Each fluid's volume over the interface's area.
    outer_thickness: float
    inner_thickness: float

    @classmethod
    def among(cls, numbers: Mapping[str, float]) -> "BodySizes":
        return cls(*(numbers[name] for name in cls._fields))

    @classmethod
    def of(cls, space: Discretisation, cut: Cut) -> "BodySizes":
        outer, inner, area = (
            ActiveForm(ufl.as_ufl(space.ring) * measure(degree=space.volume_degree)).assemble()
            for measure in (cut.negative.dx, cut.positive.dx, cut.interface)
        )
        if area == 0:
            return cls(40 * space.sizes.smallest, np.inf, np.inf)
        low, high = interface_bounds(cut)
        radius = (space.dimension + space.problem.axisymmetric) * min(inner, outer) / area
        return cls(float(min(4 * radius, 2 * np.linalg.norm(high - low))), outer / area, inner / area)


class InterfaceScales:
    def __init__(self, space: Discretisation, geometry: Geometry) -> None:
        self._space, self._geometry = space, geometry
        self._sigma = geometry.field("surface_tension", space.problem.surface_tension)

    def _integral(self, integrand: Expr) -> ActiveForm:
        return ActiveForm(integrand * self._geometry.cut.interface(degree=self._space.surface_degree))

    def _mean(self, form: ActiveForm) -> float:
        area = self._area.assemble()
        return form.assemble() / area if area > 0 else 0.0

    @cached_property
    def _area(self) -> ActiveForm:
        return self._integral(fd.Constant(1.0) * self._space.ring)

    @cached_property
    def _forces(self) -> list[ActiveForm]:
        space, gravity = self._space, self._space.problem.gravity
        g = space.field(
            "gravity", np.zeros(space.dimension) if gravity is None else gravity, self._geometry.time, True
        )
        return [self._integral(each * space.ring) for each in (self._sigma, ufl.sqrt(ufl.dot(g, g)))]

    def laplace_pressure(self) -> float:
        """The mean of σκ."""
        if not self._space.problem.has_surface_tension:
            return 0.0
        geometry = self._geometry
        geometry.prepare()
        return self._mean(
            self._integral(-self._sigma * ufl.dot(geometry.curvature_vector, geometry.smooth_normal))
        )

    def forces(self) -> tuple[float, float]:
        """The means of σ and |g|."""
        sigma, gravity = map(self._mean, self._forces)
        return sigma, gravity

    def node_spacing(self) -> float:
        """The least distance between velocity nodes at the interface; zero if there is none."""
        spacing = backend.read(self._space.sizes.spacing)[self._geometry.cut.cells]
        return 1 / (global_max(self._space.degree / spacing, self._space.comm) or np.inf)

    def limits(self, velocities: Sequence[fd.Function]) -> StepLimits:
        viscosity = sum(self._geometry.materials.typical_viscosities)
        return StepLimits.of(
            self._space.problem,
            viscosity,
            self.node_spacing(),
            *self.forces(),
            self._crossing_time(velocities),
        )

    def _crossing_time(self, velocities: Sequence[fd.Function]) -> float:
        """In which the faster parts of the interface, or of the flow if there is none, cross a cell."""
        space, cut = self._space, self._geometry.cut
        cells = np.flatnonzero((cut.cells | (not self.node_spacing()))[: backend.owned_count(space.mesh)])
        nodes = backend.cell_nodes(space.velocity_space)[cells]
        speeds = np.linalg.norm(
            self._geometry.velocity.mixed(*(backend.read(each)[nodes] for each in velocities)), axis=2
        )
        rates = speeds.mean(axis=1) / backend.read(space.sizes.spacing)[cells]
        rate = max(
            global_mean(rates**4, space.comm) ** 0.25, global_max(rates, space.comm) / FASTEST_CROSSING
        )
        return 1 / rate if rate else np.inf
