"""The symbols in which the weak form is written."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple

import firedrake as fd
import numpy as np
import ufl
from ufl.core.expr import Expr

from ...cut.geometry.measures import CutMeasure
from ...cut.geometry.regions import Region
from ...cut.geometry.sides import Side
from ...cut.geometry.weights import Weight
from ..discrete.boundaries import BoundaryLayout
from ..discrete.discretisation import Discretisation
from ..discrete.patches import Patch, grouped
from ..interface.geometry import Geometry


@dataclass
class SlabPhase:
    """What belongs to one fluid during a whole slab."""

    #: 0 for the outer fluid, and 1 for the inner.
    index: int
    density: fd.Constant
    #: Constant in each cell, for weights and penalties.
    viscosity: Expr
    region: Region
    pressure_region: Region
    #: The predicted velocity's mean over the slab. Stabilisations use it, and so stay linear.
    mean_velocity: fd.Function
    #: How strongly the fluid resists a motion on the scale of a cell.
    effective_viscosity: Expr
    #: What more it takes to damp capillary waves on that scale.
    capillary_viscosity: Expr
    #: The least C_u that keeps the interface smooth.
    sliver_penalty: Expr
    #: C_u itself.
    ghost_penalty: Expr
    #: How far convection uses `mean_velocity`, and so is linear. Only a gas has one.
    lag: fd.Constant | None
    #: The slab's length.
    step: Expr
    #: The streamline diffusion parameter τ.
    streamline_time: Weight
    #: From 0 to 1, how much thinner than its cells the fluid is.
    thinness: Weight
    #: The pressure at rest, beyond an outflow boundary, where g·x = 0.
    ambient_pressure: fd.Constant


@dataclass
class Phase(SlabPhase):
    """One fluid at one quadrature time."""

    side: Side
    dx: CutMeasure
    u: fd.Function
    p: fd.Function
    #: μ itself, which may depend on u.
    true_viscosity: Expr
    #: ∂ₜu with the jump from the previous slab, and the interface's offset from its predicted position.
    acceleration: fd.Function
    displacement: fd.Function
    v: Expr
    q: Expr

    def averaged(self, coefficient: Expr, average: Callable[[Expr], Expr]) -> Expr:
        """`coefficient` with the velocity's average over each cell or facet.

        Cut weights are exact for polynomials but not positive, so a penalty that varies within a cut entity
        can be negative there.
        """
        velocity = ufl.as_vector([average(each) for each in self.mean_velocity])
        return ufl.replace(coefficient, {self.mean_velocity: velocity})

    def traction(self, normal: Expr) -> Expr:
        """2μ ε(u) n."""
        return 2 * self.true_viscosity * ufl.dot(ufl.sym(ufl.grad(self.u)), normal)

    def test_traction(self, normal: Expr) -> Expr:
        """2μ ε(v) n."""
        return 2 * self.viscosity * ufl.dot(ufl.sym(ufl.grad(self.v)), normal)


class Coupling(NamedTuple):
    """Nitsche's method on the interface: the weights k₁ + k₂ = 1 and the penalty λ."""

    weights: tuple[Expr, Expr]
    penalty: Expr

    def average(self, outer: Expr, inner: Expr) -> Expr:
        """{f} = k₁ f₁ + k₂ f₂."""
        return self.weights[0] * outer + self.weights[1] * inner

    def cross_average(self, outer: Expr, inner: Expr) -> Expr:
        """⟨f⟩ = k₂ f₁ + k₁ f₂."""
        return self.weights[1] * outer + self.weights[0] * inner


@dataclass
class Instant:
    """Both fluids and the interface at one quadrature time."""

    discretisation: Discretisation
    geometry: Geometry
    outer: Phase
    inner: Phase
    coupling: Coupling
    layout: BoundaryLayout

    @property
    def phases(self) -> tuple[Phase, Phase]:
        return self.outer, self.inner

    @property
    def interface(self) -> CutMeasure:
        return self.geometry.cut.interface(degree=self.discretisation.surface_degree)

    @property
    def symmetry_sign(self) -> int:
        """The sign of the terms that make Nitsche's method symmetric, or skew."""
        return {"symmetric": 1, "non-symmetric": -1}[self.discretisation.method.nitsche]

    @property
    def gravity(self) -> Expr:
        gravity = self.discretisation.problem.gravity
        return self.field(
            "gravity", np.zeros(self.discretisation.dimension) if gravity is None else gravity, True
        )

    def field(self, name: str, value: object, vector: bool = False, fluid: int = 0) -> Expr:
        return self.geometry.field(name, value, vector, fluid)

    def wall(self, phase: Phase, markers: tuple[int, ...]) -> CutMeasure:
        return phase.side.ds(markers, degree=self.discretisation.surface_degree)

    def over(self, phase: Phase, patches: Iterable[Patch], integrand: Expr) -> ufl.Form | int:
        """The integral over the fluid's part of `patches`."""
        return sum(integrand * factor * self.wall(phase, markers) for markers, factor in grouped(patches))
