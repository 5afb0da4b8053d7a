"""Typical values of the problem's fields on the present interface."""

from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple

import firedrake as fd
import numpy as np
import ufl
from ufl.core.expr import Expr

from ... import backend
from ...cut.assembly.forms import CompiledForm
from ...cut.geometry.cuts import Cut
from ...cut.mesh.meshes import global_max, global_mean
from ...levelset.closest_point import interface_bounds
from ..discrete.discretisation import Discretisation
from ..forms.stabilisation import DAMPED_REYNOLDS_NUMBER
from ..stepping.step_size import StepLimits
from ..subdomains import INTERFACE, SIDES, PerFluid, Subdomain
from .geometry import Geometry

#: The fastest part of the interface may cross this many cells in an automatic step.
FASTEST_CROSSING = 2.0


def share_of_waves(
    h: float, sigma: float, gravity: float, outer: float, inner: float, viscosity: float, crossing_rate: float
) -> float:
    """`outer` and `inner` are the densities. Each term is a pressure across one cell."""
    weight, density = abs(outer - inner) * gravity * h, outer + inner
    dynamic, viscous = (
        density * (h * crossing_rate) ** 2,
        (DAMPED_REYNOLDS_NUMBER * viscosity / h) ** 2 / density,
    )
    return (weight / (weight + abs(sigma) / h + dynamic + viscous)) ** 2


class BodySizes(NamedTuple):
    #: Four radii for a circle or a sphere. It makes the paper's dimensional constants independent of units.
    length: float
    #: Each fluid's volume over the interface's area.
    outer_thickness: float
    inner_thickness: float

    def thickness(self, side: Subdomain) -> float:
        return getattr(self, side.name_of("thickness"))

    @classmethod
    def among(cls, numbers: Mapping[str, float]) -> "BodySizes":
        return cls(*(numbers[name] for name in cls._fields))

    @classmethod
    def of(cls, discretisation: Discretisation, cut: Cut) -> "BodySizes":
        outer, inner, area = (
            CompiledForm(1 * discretisation.measure(part, cut)).assemble() for part in Subdomain
        )
        if area == 0:
            return cls(40 * discretisation.sizes.smallest, np.inf, np.inf)
        low, high = interface_bounds(cut)
        radius = (discretisation.dimension + discretisation.problem.axisymmetric) * min(inner, outer) / area
        return cls(float(min(4 * radius, 2 * np.linalg.norm(high - low))), outer / area, inner / area)


class InterfaceScales:
    def __init__(self, discretisation: Discretisation, geometry: Geometry, sizes: BodySizes) -> None:
        self._discretisation, self._geometry = discretisation, geometry
        thickness = min(map(sizes.thickness, SIDES))
        # A circle or a sphere with the bodies' ratio of volume and area allows longer steps, but not if
        # they have yet to enter, nor on curved cuts, whose wedges along walls would blow up.
        radius = (discretisation.dimension + discretisation.problem.axisymmetric) * thickness
        self._radius = radius if np.isfinite(radius) and geometry.cut.degree == 1 else 0.0
        self._sigma = geometry.field("surface_tension", discretisation.problem.surface_tension)

    def _integral(self, integrand: Expr) -> CompiledForm:
        return CompiledForm(integrand * self._discretisation.measure(INTERFACE, self._geometry.cut))

    def _mean(self, form: CompiledForm) -> float:
        area = self.area.assemble()
        return form.assemble() / area if area > 0 else 0.0

    @cached_property
    def area(self) -> CompiledForm:
        return self._integral(1)

    @cached_property
    def force_integrals(self) -> list[CompiledForm]:
        gravity = self._discretisation.gravity(self._geometry.time)
        return [self._integral(self._sigma), self._integral(ufl.sqrt(ufl.dot(gravity, gravity)))]

    def laplace_pressure(self) -> float:
        """The mean of σκ."""
        if not self._discretisation.problem.has_surface_tension:
            return 0.0
        self._geometry.prepare()
        return self._mean(self.laplace_integral)

    @cached_property
    def laplace_integral(self) -> CompiledForm:
        geometry = self._geometry
        return self._integral(-self._sigma * ufl.dot(geometry.curvature_vector, geometry.smooth_normal))

    def forces(self) -> tuple[float, float]:
        """The means of σ and |g|."""
        sigma, gravity = map(self._mean, self.force_integrals)
        return sigma, gravity

    def node_spacing(self) -> float:
        """The least distance between velocity nodes at the interface; zero if there is none."""
        spacing = backend.read(self._discretisation.sizes.spacing)[self._geometry.cut.cells]
        return 1 / (global_max(self._discretisation.degree / spacing, self._discretisation.comm) or np.inf)

    def limits(self, velocities: PerFluid[fd.Function]) -> StepLimits:
        viscosity, crossing = self._geometry.materials.total_viscosity, self.crossing_time(velocities)
        for solid in filter(lambda solid: solid.moves, self._geometry.solids):
            spacings = solid.surface.spacings / self._discretisation.degree
            rate = global_max(abs(solid.normal_speeds()) / spacings, self._discretisation.comm)
            crossing = min(crossing, 1 / rate if rate else np.inf)
        return StepLimits.of(
            self._discretisation.problem,
            viscosity,
            self.node_spacing(),
            *self.forces(),
            crossing,
            self._radius,
        )

    def wave_share(self, velocities: PerFluid[fd.Function]) -> float:
        """From 0 to 1, how far gravity outweighs tension, the flow and viscosity on the scale of a cell.

        Where it does, waves last for many periods, and nothing physical damps the discretisation's noise.
        Then that must neither be stirred up nor be damped at the waves' cost.
        """
        problem, h = self._discretisation.problem, self.node_spacing()
        if not (self._discretisation.has_gravity_waves and h):
            return 0.0
        rate, viscosity = 1 / self.crossing_time(velocities), self._geometry.materials.total_viscosity
        (sigma, gravity), (outer, inner) = self.forces(), map(problem.density, SIDES)
        return share_of_waves(h, sigma, gravity, outer, inner, viscosity, rate)

    def crossing_rates(self, velocities: PerFluid[fd.Function]) -> tuple[np.ndarray, np.ndarray]:
        """The owned cut cells, or all if there is no interface, and their speeds over their sizes."""
        discretisation, cut = self._discretisation, self._geometry.cut
        is_chosen = cut.cells if self.node_spacing() else cut.negative.cells | cut.positive.cells
        cells = np.flatnonzero(is_chosen[: backend.owned_count(discretisation.mesh)])
        nodes = backend.cell_nodes(discretisation.velocity_space)[cells]
        at_nodes = {side: backend.read(velocity)[nodes] for side, velocity in velocities.items()}
        speeds = np.linalg.norm(self._geometry.materials.interface_velocity(at_nodes), axis=2)
        if discretisation.problem.phase_change:
            speeds += abs(self._geometry.relative_speeds()[nodes])
        return cells, speeds.mean(axis=1) / backend.read(discretisation.sizes.spacing)[cells]

    def crossing_time(self, velocities: PerFluid[fd.Function]) -> float:
        """In which the faster parts of the interface, or of the flow if there is none, cross a cell."""
        (_, rates), comm = self.crossing_rates(velocities), self._discretisation.comm
        rate = max(global_mean(rates**4, comm) ** 0.25, global_max(rates, comm) / FASTEST_CROSSING)
        return 1 / rate if rate else np.inf
