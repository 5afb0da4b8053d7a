"""Turning a level set back into a distance function, when and how."""

from math import ceil

import firedrake as fd
import numpy as np
import ufl
from ufl import dot, grad

from .. import backend
from ..cut.assembly.forms import CompiledForm
from ..cut.geometry.cuts import Cut
from ..cut.mesh.meshes import global_mean
from . import linear
from .band import NarrowBand
from .closest_point import owned_seeds


def slope(level_set: ufl.core.expr.Expr) -> ufl.core.expr.Expr:
    """|∇φ|, kept away from zero so that it may divide."""
    return ufl.sqrt(dot(grad(level_set), grad(level_set)) + 1e-30)


class ClosestPoint:
    """Replaces the level set by the band's own distance function."""

    def __init__(self, cut: Cut, band: NarrowBand, spacing: fd.Function) -> None:
        self._cut, self._band = cut, band

    def __call__(self, travel: float) -> None:
        self._band.recentre(self._cut, travel)
        backend.assign(self._cut.level_set, backend.read(self._band.distance))


class SussmanFatemi:
    """Implicit steps of ∂φ/∂τ = S(φ₀) (1 - |∇φ|), with a penalty that holds the interface in place.

    M. Sussman, E. Fatemi, SIAM J. Sci. Comput. 20 (1999). The band's own distance function only supplies
    inflow values, and first values for the nodes that were not in the old band.
    """

    ANCHOR = 100.0
    STEPS_PER_CELL = 2

    def __init__(self, cut: Cut, band: NarrowBand, spacing: fd.Function) -> None:
        self._cut, self._band = cut, band
        phi, h, degree = cut.level_set, spacing, 2 * band.space.ufl_element().degree()
        self._original = original = fd.Function(band.space)
        first_order_distance = original / slope(original)
        sign = first_order_distance / ufl.sqrt(first_order_distance**2 + h**2)
        velocity = sign * grad(phi) / slope(phi)
        increment, v = fd.TrialFunction(band.space), fd.TestFunction(band.space)
        test = v + h / 2 * dot(velocity, grad(v))
        on_interface = cut.interface(degree=degree)
        inflow = ufl.max_value(-dot(velocity, ufl.FacetNormal(band.mesh)), 0)
        # The direction of ∇φ lags a step behind, which is unstable at kinks unless the increment is smooth.
        smoothing = h / 4 * dot(grad(increment), grad(v))
        self._matrix = CompiledForm(
            band.integral((increment / h + dot(velocity, grad(increment))) * test + smoothing, degree)
            + band.boundary_integral(inflow * increment * v, degree)
            + self.ANCHOR * increment * v * on_interface
        )
        self._load = CompiledForm(
            band.integral(sign * (1 - slope(phi)) * test, degree)
            + band.boundary_integral(inflow * (band.distance - phi) * v, degree)
            + self.ANCHOR * (first_order_distance - phi) * v * on_interface
        )

    def __call__(self, travel: float) -> None:
        band, phi = self._band, self._cut.level_set
        is_known = band.unknowns.active_nodes()
        band.recentre(self._cut, travel)
        values = np.where(is_known, backend.read(phi), backend.read(band.distance))
        backend.assign_each([phi, self._original], [values, values])
        for _ in range(
            self.STEPS_PER_CELL * ceil(band.width / (band.cell_diameter(self._cut) or band.width))
        ):
            matrix, load = self._matrix.assemble(band.unknowns), self._load.assemble(band.unknowns)
            band.add(phi, *linear.solve(matrix, [load], "redistance_"))
        is_inside = band.unknowns.active_nodes()
        backend.assign(phi, np.where(is_inside, backend.read(phi), backend.read(band.distance)))


METHODS: dict[str, type[ClosestPoint | SussmanFatemi]] = {
    "closest-point": ClosestPoint,
    "sussman-fatemi": SussmanFatemi,
}


class Redistancing:
    """Redistances `cut.level_set` when |∇φ| has drifted, or the interface nears the band's edge."""

    def __init__(self, cut: Cut, band: NarrowBand, spacing: fd.Function, method: str) -> None:
        self._cut, self._band = cut, band
        self._first, self._method = ClosestPoint(cut, band, spacing), METHODS[method](cut, band, spacing)
        #: The drift that redistancing could not remove, as at the tip of a thin filament.
        self.residual_drift = 0.0
        self.count = 0

    def drift(self) -> float:
        """The root mean square of log |∇φ| on the interface."""
        seeds, polynomials, _ = owned_seeds(self._cut)
        _, gradients = polynomials.at(seeds)
        squares = np.log(np.linalg.norm(gradients, axis=1).clip(0.1, 10.0)) ** 2
        return float(np.sqrt(global_mean(squares, self._cut.mesh.comm)))

    def has_drifted(self, tolerance: float) -> bool:
        return self.drift() > self.residual_drift + tolerance

    def start(self) -> None:
        """Make a distance function of any level set."""
        self._apply(self._first, 0.0)

    def __call__(self, travel: float) -> None:
        self._apply(self._method, travel)
        self.count += 1

    def _apply(self, method: ClosestPoint | SussmanFatemi, travel: float) -> None:
        method(travel)
        self._cut.update_cells()
        self.residual_drift = self.drift()
