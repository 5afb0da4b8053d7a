"""The symbols in which the weak form is written."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import firedrake as fd
import ufl
from ufl.core.expr import Expr

from ...cut.geometry.regions import Region
from ...cut.geometry.sides import Side
from ...cut.geometry.weights import QuadratureWeight
from ..discrete.boundaries import MeshBoundaries
from ..discrete.coordinates import Cartesian
from ..discrete.discretisation import Discretisation
from ..discrete.measures import WeightedMeasure
from ..discrete.patches import Patch, grouped
from ..interface.geometry import Geometry
from ..problem.conditions import FreeSurface, Opening
from ..subdomains import INNER, INTERFACE, OUTER, SIDES, PerFluid, Subdomain


def cut_penalty(discretisation: Discretisation) -> Expr:
    """Nitsche's penalty over the viscosity, on a surface that cuts cells."""
    return (
        fd.Constant(discretisation.method.interface_penalty * discretisation.degree**2)
        / discretisation.sizes.height
    )


@dataclass
class SlabPhase:
    """What belongs to one fluid during a whole slab."""

    subdomain: Subdomain
    density: fd.Constant
    #: The viscosity's mean in each cell, for weights and penalties.
    cell_viscosity: Expr
    #: The cells that the fluid touches during the slab.
    region: Region
    #: The predicted velocity's mean over the slab. Stabilisations use it, and so stay linear.
    mean_velocity: fd.Function
    #: How strongly the fluid resists a motion on the scale of a cell, and how strongly a steady one.
    effective_viscosity: Expr
    steady_viscosity: Expr
    #: What more it takes to damp capillary waves on that scale, and how much of that the ghost penalty has.
    capillary_viscosity: Expr
    capillary_ghost_share: Expr
    #: The least C_u that keeps the interface smooth.
    sliver_penalty: Expr
    #: That of `MaterialProperties`.
    wave_share: fd.Constant
    #: C_u itself.
    ghost_penalty: Expr
    #: From 0 to 1, how far convection is Oseen's, by `mean_velocity`. It is zero except in a gas.
    oseen_blending: fd.Constant
    #: The slab's length.
    step: Expr
    #: The factor of Nitsche's viscous penalties. It is one, except while the initial velocity is made to fit.
    penalty_factor: fd.Constant
    #: The streamline diffusion parameter τ.
    streamline_time: QuadratureWeight
    #: From 0 to 1, how much thinner than its cells the fluid is.
    thinness: QuadratureWeight
    #: One in its cells that a solid's wall and another surface cross.
    splintered: QuadratureWeight
    #: The pressure at rest, beyond an outflow boundary, where gravity's potential is zero.
    ambient_pressure: fd.Constant
    #: One in a cell of each compartment between solids whose pressure nothing else holds.
    anchors: QuadratureWeight


@dataclass
class Phase(SlabPhase):
    """One fluid at one quadrature time."""

    side: Side
    #: The measures of its volume, and of its part of the mesh's boundary.
    dx: WeightedMeasure
    ds: WeightedMeasure
    u: fd.Function
    p: Expr
    #: μ itself, which may depend on u.
    viscosity: Expr
    #: ∂ₜu with the jump from the previous slab, and the interface's offset from its predicted position.
    acceleration: fd.Function
    displacement: fd.Function
    #: The part of that offset which comes from integrating u in time with the slab's own, damping method.
    lag: fd.Function
    v: Expr
    q: Expr

    def averaged(self, coefficient: Expr, average: Callable[[Expr], Expr]) -> Expr:
        """`coefficient` with the velocity's average over each cell or facet.

        Cut weights are exact for polynomials but not positive, so a penalty that varies within a cut entity
        can be negative there.
        """
        velocity = ufl.as_vector([average(component) for component in self.mean_velocity])
        return ufl.replace(coefficient, {self.mean_velocity: velocity})


class BoundaryPart(NamedTuple):
    """A part of one fluid's boundary that has one condition. Its terms need not know where it lies."""

    condition: Any
    measure: WeightedMeasure
    #: It points out of the fluid, and has the velocity's components.
    normal: Expr
    #: The size of the cells here, and Nitsche's penalty over the viscosity.
    size: Expr
    penalty: Expr
    #: The normal to the directions in which fluid slides. That of a planar piece would hinder it.
    smooth_normal: Expr
    #: The mean over each of its facets or cells.
    average: Callable[[Expr], Expr] = ufl.facet_avg
    #: That of a solid which moves.
    velocity: Expr | None = None

    @property
    def is_open(self) -> bool:
        """Whether the flow through it is part of the solution."""
        return isinstance(self.condition, Opening | FreeSurface)


class NitscheWeights(NamedTuple):
    """Nitsche's method on the interface: the weights k₁ + k₂ = 1 and the penalty λ."""

    weights: PerFluid[Expr]
    penalty: Expr


#: Gives an expression in each fluid.
OfPhase = Callable[[Phase], Expr]


@dataclass
class Instant:
    """The fluids and the interface at one quadrature time. Every term of the weak form is a function of it.

    Beside a void there is one of `phases`, and no `nitsche`.
    """

    discretisation: Discretisation
    geometry: Geometry
    phases: PerFluid[Phase]
    nitsche: NitscheWeights | None
    boundaries: MeshBoundaries

    @property
    def fluids(self) -> list[Phase]:
        return list(self.phases.values())

    @property
    def outer(self) -> Phase | None:
        return self.phases.get(OUTER)

    @property
    def inner(self) -> Phase | None:
        return self.phases.get(INNER)

    @property
    def coordinates(self) -> Cartesian:
        return self.discretisation.coordinates

    @property
    def x(self) -> Expr:
        return self.coordinates.x

    @property
    def t(self) -> Expr:
        return self.geometry.time

    @property
    def step(self) -> Expr:
        """The slab's length."""
        return self.phases[self.discretisation.problem.solvent].step

    @property
    def interface(self) -> WeightedMeasure:
        return self.discretisation.measure(INTERFACE, self.geometry.cut)

    @property
    def contact_line(self) -> WeightedMeasure:
        return self.discretisation.boundary_measure(INTERFACE, self.geometry.cut)

    @property
    def normal(self) -> Expr:
        """The interface's normal. It points into the inner fluid, and has the velocity's components."""
        return self.coordinates.embedded(self.geometry.cut.normal)

    @property
    def wall_normal(self) -> Expr:
        """The outward normal of the mesh's boundary, with the velocity's components."""
        return self.coordinates.embedded(ufl.FacetNormal(self.discretisation.mesh))

    @property
    def symmetry_sign(self) -> int:
        """The sign of the terms that make Nitsche's method symmetric, or skew."""
        return {"symmetric": 1, "non-symmetric": -1}[self.discretisation.method.nitsche]

    @property
    def gravity(self) -> Expr:
        return self.discretisation.gravity(self.t)

    def field(self, name: str, value: object, vector: bool = False, side: Subdomain | None = None) -> Expr:
        return self.geometry.field(name, value, vector, side)

    def jump(self, value: OfPhase) -> Expr:
        """[f] = f₁ - f₂, the outer value minus the inner."""
        return value(self.phases[OUTER]) - value(self.phases[INNER])

    def average(self, value: OfPhase) -> Expr:
        """{f} = k₁ f₁ + k₂ f₂."""
        assert self.nitsche
        return sum(self.nitsche.weights[side] * value(phase) for side, phase in self.phases.items())

    def cross_average(self, value: OfPhase) -> Expr:
        """⟨f⟩ = k₂ f₁ + k₁ f₂, or beside a void the fluid's own value."""
        weights = self.nitsche.weights if self.nitsche else dict.fromkeys((OUTER, INNER), 1)
        return sum(weights[side.opposite] * value(phase) for side, phase in self.phases.items())

    @cached_property
    def wall_penalty(self) -> Expr:
        """G/h + H |F| / |K|."""
        discretisation, ratio = self.discretisation, self.boundaries.geometry.area_over_volume
        per_cell = fd.Constant(discretisation.degree**2 * discretisation.method.wall_penalty)
        per_facet = fd.Constant(discretisation.degree**2 * discretisation.method.wall_facet_penalty)
        return per_cell / discretisation.sizes.spacing + per_facet * ratio

    def parts_on(self, phase: Phase, patches: Iterable[Patch]) -> list[BoundaryPart]:
        """Where the fluid wets `patches`. Those with equal conditions form one part, with one loop."""
        alike = defaultdict(list)
        for patch in patches:
            given = patch.condition
            key = type(given), getattr(given, "slip_length", None), id(getattr(given, "value", None))
            alike[key].append(patch)
        groups = [(same[0].condition, *group) for same in alike.values() for group in grouped(same)]
        return [
            BoundaryPart(
                condition,
                phase.ds(markers).times(factor).apart(f"part {number}"),
                self.wall_normal,
                self.discretisation.sizes.spacing,
                self.wall_penalty,
                self.wall_normal,
            )
            for number, (condition, markers, factor) in enumerate(groups)
        ]

    def part_on_solid(self, phase: Phase, place: int) -> BoundaryPart:
        """Where the fluid wets the solid that has this place among all."""
        discretisation, solid, wall = (
            self.discretisation,
            self.geometry.solids[place],
            self.geometry.cut.walls[place],
        )
        return BoundaryPart(
            solid.solid.given.wall,
            discretisation.wall_measure(wall.wetted[SIDES.index(phase.subdomain)]),
            self.coordinates.embedded(solid.cut.normal),
            discretisation.sizes.spacing,
            cut_penalty(discretisation),
            self.coordinates.embedded(wall.smooth_normal),
            ufl.cell_avg,
            solid.velocity,
        )

    def boundary_parts(self, phase: Phase) -> list[BoundaryPart]:
        """All that bounds the fluid, other than the axis and another fluid."""
        discretisation, parts = self.discretisation, self.parts_on(phase, self.boundaries.patches)
        if discretisation.problem.void:
            condition, outwards = (
                FreeSurface(discretisation.problem.void_pressure),
                -phase.subdomain.sign * self.normal,
            )
            size = discretisation.sizes.spacing
            parts.append(BoundaryPart(condition, self.interface, outwards, size, ufl.zero(), outwards))
        return parts + [self.part_on_solid(phase, place) for place in range(len(self.geometry.solids))]
