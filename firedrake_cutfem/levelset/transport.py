"""Crank–Nicolson transport of the level set with streamline diffusion, on a narrow band."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import firedrake as fd
import numpy as np
import ufl
from ufl import dot, grad

from .. import backend
from ..cut.assembly.forms import CompiledForm
from ..cut.geometry.cuts import Cut
from ..cut.geometry.regions import Region, normal_derivative_jump
from . import linear
from .band import NarrowBand
from .curvature import line_degree

# The interface's weight in the equation, in cell widths. More would pass on the velocity's noise.
INTERFACE_WEIGHT = 2.0
KINK_PENALTY = 0.05
ANCHOR = 100.0
# The share of its way back to a rim that a line is asked to go. More would overshoot at shallow angles.
RETURN_SHARE = 0.5
# With phase change the velocity jumps along the normal, so an error in its direction acts on the flow.
TOLERANCE_WITH_SOURCE = 1e-9


class SplitVelocity:
    """A velocity with its own values on each side of a cut.

    It is held as one continuous field, `common`, plus each side's departure from that in the cut cells.
    Unless it `has_kink`, the two sides have the same values, and no departures are integrated. With a
    `source`, the level set also rises at that rate, so that the interface does not move with the fluids.
    """

    def __init__(
        self, cut: Cut, space: fd.FunctionSpace, has_kink: bool, source: fd.Function | None = None
    ) -> None:
        self.cut, self.source = cut, source
        self.common = fd.Function(space)
        self.departures = (fd.Function(space), fd.Function(space)) if has_kink else ()
        #: The mean of the two sides, which has no kink on the interface.
        self.mean = fd.Function(space)

    def assign(self, negative: np.ndarray, positive: np.ndarray, mean: np.ndarray) -> None:
        """Set the nodal values, halo included."""
        space = self.common.function_space()
        common = np.where(self.cut.negative_at(space)[:, None], negative, positive)
        backend.assign_with_halo(self.common, common)
        backend.assign_with_halo(self.mean, mean)
        for departure, values in zip(self.departures, (negative, positive), strict=False):
            backend.assign_with_halo(departure, values - common)

    def advection(
        self, level_set: ufl.core.expr.Expr, test: ufl.core.expr.Expr, band: NarrowBand
    ) -> ufl.Form:
        """Σᵢ (βᵢ·∇φ, w) over each side's part of the band."""
        form = band.integral(dot(self.common, grad(level_set)) * test, quadrature_degree(band, self))
        for departure, side in zip(self.departures, (self.cut.negative, self.cut.positive), strict=False):
            cut_cells = replace(side.dx, whole=None, degree=2 * band.space.ufl_element().degree())
            form += dot(departure, grad(level_set)) * test * cut_cells
        return form


def quadrature_degree(band: NarrowBand, velocity: SplitVelocity) -> int:
    return 2 * band.space.ufl_element().degree() - 1 + velocity.common.ufl_element().degree()


def interface_weight(courant_number: float, degree: int) -> float:
    """The old and the new interface stand for the moving one only if they are within a node of each other."""
    return INTERFACE_WEIGHT / (1 + (1.5 * (courant_number * degree)) ** 4)


class TransportStep:
    """Transports the level set of `old.cut` to that of `new.cut`. The cuts themselves are not updated.

    (δφ/Δt + ½ β⁺·∇φ⁺ + ½ β⁻·∇φ⁻, v + τ β⁺·∇v) = 0,  τ = 2 (Δt⁻² + |β⁺|² h⁻²)^(-1/2)

    Where the flow enters the band, an upwind term supplies `entering(φ, Δt β)`. It is fully implicit,
    or it would ring where that disagrees with φ. A penalty holds the contact lines that are pinned, and
    draws those at an inlet's rim to the zero of `entering`.

    The same equation is added on the old and the new interface, with the mean velocity. That keeps the
    velocity's kink from draining volume, and a light fluid's noise from steering the interface. A penalty
    on the kinks of φ `near_interface` damps ripples that the flow cannot see. `smoothing` adds to that
    penalty, and raises the interface's weight a little.
    """

    def __init__(
        self,
        band: NarrowBand,
        old: SplitVelocity,
        new: SplitVelocity,
        spacing: fd.Function,
        entering: Callable[[fd.Function, ufl.core.expr.Expr], ufl.core.expr.Expr],
        near_interface: Region,
        is_pinned: fd.Function | None,
        is_at_rim: fd.Function | None,
        smoothing: ufl.core.expr.Expr | float = 0.0,
        pinned_on_obstacles: Mapping[int, fd.Function] | None = None,
    ) -> None:
        self.band, self.old, self.new = band, old.cut.level_set, new.cut.level_set
        self._step, self.interface_weight = step, weight = fd.Constant(1.0), fd.Constant(0.0)
        self._tolerance = linear.TOLERANCE if new.source is None else TOLERANCE_WITH_SOURCE
        self.crossing_rate = fd.Constant(0.0)
        phi, increment, v = self.old, fd.TrialFunction(band.space), fd.TestFunction(band.space)
        beta, degree = new.common, quadrature_degree(band, new)
        tau = 2 / ufl.sqrt(1 / step**2 + dot(beta, beta) / spacing**2)
        test = v + tau * dot(beta, grad(v))
        inflow = ufl.max_value(-dot(beta, ufl.FacetNormal(band.mesh)), 0)
        source = 0 if new.source is None else old.source + new.source
        excess = phi - entering(phi + step * source / 2, step * beta)

        matrix = (
            band.integral(2 / step * increment * test, degree)
            + new.advection(increment, test, band)
            + band.boundary_integral(2 * inflow * increment * v, degree)
        )
        residual = (
            old.advection(phi, test, band)
            + new.advection(phi, test, band)
            + band.boundary_integral(2 * inflow * excess * v, degree)
        )
        if new.source is not None:
            residual -= band.integral(source * test, degree)
        kink_penalty = KINK_PENALTY + smoothing
        # Curved cuts ripple at stagnation points, so for them the interface's fastest flow sets the scale.
        speed = ufl.sqrt(dot(beta, beta)) if new.cut.degree == 1 else self.crossing_rate * spacing
        kink_test = kink_penalty * ufl.avg(spacing**2 * speed) * normal_derivative_jump(v, band.mesh, 1)
        facets = near_interface.ghost_facets(degree=2 * band.space.ufl_element().degree() - 2)
        matrix += normal_derivative_jump(increment, band.mesh, 1) * kink_test * facets
        residual += normal_derivative_jump(phi, band.mesh, 1) * kink_test * facets
        # Testing with the operator itself makes these terms least squares, which cannot spoil the matrix.
        surface_test = (1 + smoothing / 4) * weight * spacing * (v + step / 2 * dot(new.mean, grad(v)))
        for cut in (old.cut, new.cut):
            surface = cut.interface(degree=2 * band.space.ufl_element().degree())
            matrix += (2 / step * increment + dot(new.mean, grad(increment))) * surface_test * surface
            residual += (dot(old.mean + new.mean, grad(phi)) - source) * surface_test * surface
        anchor = ANCHOR * spacing**2 / step
        for place, is_held in (pinned_on_obstacles or {}).items():
            matrix += (
                anchor * is_held * increment * v * old.cut.walls[place].line(degree=line_degree(old.cut))
            )
        if is_pinned is not None:
            line = old.cut.contact_line(degree=2 * band.space.ufl_element().degree())
            matrix += anchor * is_pinned * increment * v * line
            if is_at_rim is not None:
                residual += anchor * is_at_rim * RETURN_SHARE * excess * v * line
        self.matrix, self.residual = CompiledForm(matrix), CompiledForm(residual)

    def set_step(self, step: float, courant_number: float) -> None:
        degree = self.band.space.ufl_element().degree()
        backend.set_constant(self.interface_weight, interface_weight(courant_number, degree))
        backend.set_constant(self._step, step)
        backend.set_constant(self.crossing_rate, courant_number / step)

    def __call__(self, step: float, courant_number: float, is_correction: bool) -> None:
        """If it `is_correction`, the new level set is already near its value."""
        self.set_step(step, courant_number)
        unknowns = self.band.unknowns
        guess = unknowns.pack([backend.read(self.old) - backend.read(self.new)]) if is_correction else None
        (decrement,) = linear.solve(
            self.matrix.assemble(unknowns),
            [self.residual.assemble(unknowns)],
            "levelset_",
            guess=guess,
            tolerance=self._tolerance,
        )
        backend.assign_with_halo(self.new, backend.read(self.old))
        self.band.add(self.new, -decrement)
