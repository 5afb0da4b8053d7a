"""The statement of a two-phase flow problem, apart from any discretisation.

A *field* is a number, a sequence of them, a UFL expression on the problem's mesh, or a callable that
makes a UFL expression from the position x and the time t.
"""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from math import inf
from numbers import Real
from typing import Any

import firedrake as fd

from ... import backend
from ...cut.meshes import check_mesh
from ...errors import InputError
from ...validation import check_positive

Field = Any


@dataclass(frozen=True)
class Fluid:
    """`force` is a field of force per volume that acts on this fluid alone."""

    density: float
    viscosity: float
    force: Field = None

    def __post_init__(self) -> None:
        check_positive("density", self.density)
        check_positive("viscosity", self.viscosity)


class Boundary:
    """A boundary condition."""


@dataclass(frozen=True, kw_only=True)
class Wall(Boundary):
    contact_angle: float = 90.0
    slip_length: float | None = None

    def __post_init__(self) -> None:
        if not 0 < self.contact_angle < 180:
            raise InputError(f"contact_angle must lie between 0 and 180 degrees, not {self.contact_angle}")
        if self.slip_length is not None:
            check_positive("slip_length", self.slip_length)


class NoSlip(Wall):
    """The fluid sticks, except beside a contact line: there it slips with `slip_length`, by default a cell.

    `contact_angle` is in degrees, measured through the inner fluid.
    """


class Slip(Wall):
    """No flow through the wall, and no friction unless a Navier `slip_length` is given."""


@dataclass(frozen=True)
class Symmetry(Boundary):
    """A mirror plane, normal to an axis. Diagnostics include the mirror image."""


@dataclass(frozen=True)
class Velocity(Boundary):
    """A given velocity. Where it points inwards, the sign of the field `level_set` says which fluid enters.

    Without a level set, each fluid goes on entering where it touches the boundary.
    """

    value: Field
    level_set: Field = None


@dataclass(frozen=True)
class Outflow(Boundary):
    """An open boundary, with the pressure of fluids at rest beyond it."""


@dataclass(frozen=True)
class FlowProblem:
    """Two fluids on `mesh`, the pressure mesh. The field `level_set` is positive in the inner fluid.

    `boundaries` has a condition for every boundary marker. `gravity` is an acceleration. `interface_force`
    is a force per area besides surface tension. `curvature`, positive for a drop of the inner fluid,
    replaces the computed one. In an `axisymmetric` problem x is the radius and y the axis.
    `boundary_names` replace the markers in the names of measurements.
    """

    mesh: fd.MeshGeometry
    _: KW_ONLY
    outer: Fluid
    inner: Fluid
    level_set: Field
    boundaries: Mapping[int, Boundary]
    surface_tension: Field = 0.0
    gravity: Field = None
    initial_velocity: Field = None
    inertia: bool = True
    axisymmetric: bool = False
    interface_force: Field = None
    curvature: Field = None
    boundary_names: Mapping[int, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        check_mesh(self.mesh)
        if isinstance(self.surface_tension, Real) and not 0 <= float(self.surface_tension) < inf:
            raise InputError(f"surface_tension must not be negative, but is {self.surface_tension}")
        if self.axisymmetric and self.mesh.geometric_dimension != 2:
            raise InputError("an axisymmetric problem needs a 2D mesh")
        markers = backend.boundary_markers(self.mesh)
        for marker, condition in self.boundaries.items():
            if marker not in markers:
                raise InputError(f"the mesh has no boundary {marker!r}; its markers are {sorted(markers)}")
            if not isinstance(condition, Boundary):
                raise InputError(
                    f"boundary {marker}: expected a condition such as NoSlip(), not {condition!r}"
                )

    @property
    def fluids(self) -> tuple[Fluid, Fluid]:
        return self.outer, self.inner

    @property
    def has_surface_tension(self) -> bool:
        return not (isinstance(self.surface_tension, Real) and self.surface_tension == 0)

    @property
    def is_closed(self) -> bool:
        """Whether no boundary sets the pressure's level."""
        return not self.markers(Outflow)

    def markers(self, *kinds: type) -> tuple[int, ...]:
        return tuple(marker for marker, condition in self.boundaries.items() if isinstance(condition, kinds))
