"""The statement of a two-phase flow problem, apart from any discretisation.

A *field* is a number, a sequence of them, a UFL expression on the problem's mesh, or a callable that
makes a UFL expression from the position x and the time t. A *law* is a callable with further arguments,
which are named after what it depends on: `shear_rate`, `surfactant` or a scalar.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from itertools import permutations
from math import inf
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import Any

import firedrake as fd

from ... import backend
from ...cut.mesh.meshes import check_mesh
from ...support.errors import InputError
from ...support.validation import check_positive, make_fields_plain
from ..subdomains import INNER, INTERFACE, OUTER, SIDES, PerFluid, Subdomain
from .conditions import Boundary, Opening, check_patches
from .laws import SHEAR_RATE, SURFACTANT, check_quantities, check_scalar_name, is_callable, quantities_in
from .numbers import is_variable_number, present_value
from .phase_change import NEEDS_OPENING, PhaseChange
from .solids import Solid, check_solid_names
from .transported import Field, Medium, Scalar, Surfactant

#: A fluid starts to count as a gas when the other is this many times as dense and as viscous.
GAS_CONTRAST = 10.0


@dataclass(frozen=True)
class Fluid:
    """An incompressible fluid.

    Args:
        density: A positive number, which may be a `Function` in a Real space or an expression in such.
        viscosity: The dynamic viscosity: a positive number, a field, or a law in `shear_rate` and scalars.
        force: A force per volume on this fluid alone: a vector field, or a law in scalars.

    Example:
        water = Fluid(density=998, viscosity=1e-3)
    """

    density: Field
    viscosity: Field
    force: Field = None

    def __post_init__(self) -> None:
        make_fields_plain(self)
        is_variable = is_variable_number(self.density)
        check_positive("density", present_value(self.density) if is_variable else self.density)
        if not callable(self.viscosity):
            check_positive("viscosity", self.viscosity)

    @property
    def depends_on_shear(self) -> bool:
        return SHEAR_RATE in quantities_in(self.viscosity)


@dataclass(frozen=True)
class Void:
    """An empty side in place of one fluid. The other has a free surface, and nothing is solved beyond it.

    Args:
        pressure: The pressure there, a field. A pocket of the void keeps it however its volume changes.

    Example:
        replace(problem, outer=Void(pressure=1e5))
    """

    pressure: Field = 0.0

    def __post_init__(self) -> None:
        make_fields_plain(self)
        check_quantities("the void's pressure", self.pressure, ())


@dataclass(frozen=True)
class FlowProblem:
    """The statement of a flow of two fluids, or of one with a free surface.

    A field is a number, a sequence of numbers, a UFL expression, or a function f(x, t) that returns one.

    Args:
        mesh: The pressure mesh, of straight triangles or tetrahedra.
        outer, inner: Each a `Fluid`. One of them may be a `Void`.
        level_set: A field that is positive in the inner fluid at t = 0.
        boundaries: A condition, or a list of patches, for every boundary marker.
        surface_tension: A field, or a law in `surfactant` and scalars.
        gravity: An acceleration, a vector field.
        initial_velocity: A vector field. The default is rest.
        outer_velocity, inner_velocity: They replace `initial_velocity` in one fluid.
        inertia: False gives Stokes flow.
        axisymmetric: Whether x is the radius and y the axis.
        swirl: Whether an axisymmetric problem's vectors have a third component, around the axis.
        interface_force: A force per area besides surface tension, a vector field.
        curvature: A field that replaces the computed curvature. It is positive for a drop of the inner fluid.
        boundary_names: Names by marker, for the columns of `Simulation.boundaries`.
        scalars: A `Scalar` for each name.
        surfactant: A `Surfactant`.
        terms: Functions that take the flow at one time, and return a form to add to the residual.
        damping: A rate, a field. It adds the force -density * damping * (u - damping_velocity).
        damping_velocity: A vector field. The default is rest.
        solids: A `Solid` for each name.
        phase_change: A `PhaseChange`.

    Example:
        FlowProblem(
            fd.UnitSquareMesh(16, 16),
            outer=Fluid(1000, 10),
            inner=Fluid(100, 1),
            level_set=lambda x, t: 0.25**2 - (x[0] - 0.5) ** 2 - (x[1] - 0.5) ** 2,
            boundaries=dict.fromkeys((1, 2, 3, 4), NoSlip()),
            gravity=(0, -0.98),
        )
    """

    mesh: fd.MeshGeometry
    _: KW_ONLY
    outer: Fluid | Void
    inner: Fluid | Void
    level_set: Field
    boundaries: Mapping[int, Boundary | Sequence[Boundary]]
    surface_tension: Field = 0.0
    gravity: Field = None
    initial_velocity: Field = None
    outer_velocity: Field = None
    inner_velocity: Field = None
    inertia: bool = True
    axisymmetric: bool = False
    interface_force: Field = None
    curvature: Field = None
    boundary_names: Mapping[int, str] = field(default_factory=dict)
    scalars: Mapping[str, Scalar] = field(default_factory=dict)
    surfactant: Surfactant | None = None
    swirl: bool = False
    terms: Sequence[Callable[[Any], Any]] = ()
    damping: Field = 0.0
    damping_velocity: Field = None
    solids: Mapping[str, Solid] = field(default_factory=dict)
    phase_change: PhaseChange | None = None

    def __post_init__(self) -> None:
        make_fields_plain(self)
        check_mesh(self.mesh)
        if isinstance(self.surface_tension, Real) and not 0 <= float(self.surface_tension) < inf:
            raise InputError(f"surface_tension must not be negative, but is {self.surface_tension}")
        if isinstance(self.damping, Real) and not 0 <= float(self.damping) < inf:
            raise InputError(f"damping must not be negative, but is {self.damping}")
        if self.axisymmetric and self.mesh.geometric_dimension != 2:
            raise InputError("an axisymmetric problem needs a 2D mesh")
        if self.swirl and not self.axisymmetric:
            raise InputError("swirl is the flow around an axis, and needs an axisymmetric problem")
        if not (isinstance(self.terms, list | tuple) and all(map(is_callable, self.terms))):
            raise InputError(
                f"terms must be a list of functions that each return a form, not {self.terms!r:.60}"
            )
        self._check_sides()
        markers = backend.boundary_markers(self.mesh)
        for marker in self.boundaries:
            if marker not in markers:
                raise InputError(f"the mesh has no boundary {marker!r}; its markers are {sorted(markers)}")
            check_patches(marker, self.patches(marker))
        self._read_solids()
        self._check_scalars()
        self._check_laws()
        self._check_phase_change()

    def _read_solids(self) -> None:
        """Check them, and put the surfaces of STL files in place of their paths."""
        if not (isinstance(self.solids, Mapping) and all(isinstance(s, Solid) for s in self.solids.values())):
            raise InputError(f"solids must be a dict with a Solid for each name, not {self.solids!r:.60}")
        check_solid_names(list(self.solids))
        vars(self)["solids"] = solids = dict(self.solids)
        for name, solid in solids.items():
            if isinstance(solid.level_set, str | PathLike):
                from ...surfaces import Surface  # Its libraries take a while to load.

                solids[name] = replace(solid, level_set=Surface(Path(solid.level_set), self.mesh.comm))

    def _check_sides(self) -> None:
        for side, filling in self._fillings.items():
            if not isinstance(filling, Fluid | Void):
                raise InputError(f"{side} must be a Fluid or a Void, not {filling!r:.60}")
        if not self.fluids:
            raise InputError("outer and inner cannot both be void; one of them must be a fluid")
        if self.void and getattr(self, name := self.void.name_of("velocity")) is not None:
            raise InputError(f"{name} is given, but a void has no velocity")

    def _check_scalars(self) -> None:
        for name, scalar in self.scalars.items():
            check_scalar_name(name)
            if not isinstance(scalar, Scalar):
                raise InputError(f"the scalar '{name}' must be a Scalar, not {scalar!r:.60}")
            for marker in {*scalar.values, *scalar.fluxes} - {*self.boundaries, *self.solids}:
                raise InputError(
                    f"the scalar '{name}' has a condition on {marker!r}, where the flow has none"
                )
            for medium in scalar.media.values():
                check_quantities(f"the source of '{name}'", medium.source, [name])

    def _check_laws(self) -> None:
        if not isinstance(self.surfactant, Surfactant | None):
            raise InputError(f"surfactant must be a Surfactant, not {self.surfactant!r:.60}")
        if self.surfactant and self.surfactant.scalar not in (None, *self.scalars):
            raise InputError(f"the surfactant exchanges with '{self.surfactant.scalar}', which is no scalar")
        on_interface = [*self.scalars, *[SURFACTANT] * bool(self.surfactant)]
        check_quantities("surface_tension", self.surface_tension, on_interface)
        for fluid in self.fluids.values():
            check_quantities("viscosity", fluid.viscosity, [SHEAR_RATE, *self.scalars])
            check_quantities("force", fluid.force, self.scalars)

    def _check_phase_change(self) -> None:
        if self.phase_change is None:
            return
        if not isinstance(self.phase_change, PhaseChange):
            raise InputError(f"phase_change must be a PhaseChange, not {self.phase_change!r:.60}")
        if self.void:
            raise InputError("phase change needs two fluids; give the void a density and a viscosity")
        if self.has_variable_density:
            raise InputError("phase change needs densities that are plain numbers, not functions")
        if self.surfactant:
            raise InputError("phase change cannot go with a surfactant")
        self.phase_change.check_scalars(self.scalars)
        if self.denser and self.is_closed:
            raise InputError(NEEDS_OPENING.format(space="the domain"))

    @cached_property
    def denser(self) -> Subdomain | None:
        """The denser fluid, if the velocity jumps at the interface. The interface then follows this one."""
        if self.phase_change is None or self.density(OUTER) == self.density(INNER):
            return None
        return max(SIDES, key=self.density)

    @property
    def carriers(self) -> list[Subdomain]:
        """The fluids whose velocity moves the interface: the denser one across a jump, and else all."""
        return [self.denser] if self.denser else list(self.fluids)

    def held_sides(self, scalar: str) -> tuple[Subdomain, ...]:
        """The fluids in which this scalar is held at saturation on the interface."""
        change = self.phase_change
        return change.held_sides if change and change.scalar == scalar else ()

    @property
    def two_way_coupled(self) -> set[str]:
        """The names of the quantities that the flow's laws or the mass flux depend on."""
        laws = [
            self.surface_tension,
            *(law for fluid in self.fluids.values() for law in (fluid.viscosity, fluid.force)),
        ]
        names = {name for law in laws for name in quantities_in(law)}
        return names | self.phase_change.quantities if self.phase_change else names

    @property
    def _fillings(self) -> dict[Subdomain, Fluid | Void]:
        return {OUTER: self.outer, INNER: self.inner}

    @cached_property
    def fluids(self) -> PerFluid[Fluid]:
        return {side: filling for side, filling in self._fillings.items() if isinstance(filling, Fluid)}

    @cached_property
    def void(self) -> Subdomain | None:
        """The side that holds no fluid, if there is one."""
        return next((side for side in SIDES if side not in self.fluids), None)

    @property
    def void_pressure(self) -> Field:
        return next(filling.pressure for filling in self._fillings.values() if isinstance(filling, Void))

    @property
    def solvent(self) -> Subdomain:
        """The fluid whose scalars the laws on the interface see: the outer one, or else the only one."""
        return next(iter(self.fluids))

    @property
    def velocity_components(self) -> int:
        return self.mesh.geometric_dimension + bool(self.swirl)

    def density(self, side: Subdomain) -> float:
        """It is zero in a void."""
        if side not in self.fluids:
            return 0.0
        given = self.fluids[side].density
        return (
            check_positive(f"the {side} density", present_value(given))
            if is_variable_number(given)
            else given
        )

    def medium(self, quantity: str, subdomain: Subdomain) -> Medium:
        """The properties of a scalar in one fluid, or those of the surfactant."""
        if self.surfactant and subdomain is INTERFACE:
            return Medium(self.surfactant.diffusivity, 1.0, self.surfactant.initial, None)
        media = self.scalars[quantity].media
        if subdomain is INNER and self.held_sides(quantity) == (OUTER,):
            # The pure substance, with the capacity that makes the two fluids' amounts add up.
            return Medium(0.0, media[OUTER].capacity * self.density(INNER) / self.density(OUTER), 1.0, None)
        return media[subdomain]

    @cached_property
    def gas(self) -> Subdomain | None:
        """The fluid, if any, that is light enough to be a gas beside a liquid, and has inertia."""
        # Densities that are functions may come to have that contrast.
        contrast = 1 if self.has_variable_density else GAS_CONTRAST
        for side, other in permutations(self.fluids, 2):
            if self.inertia and self.density(other) > contrast * self.density(side):
                return side
        return None

    @property
    def has_variable_density(self) -> bool:
        return any(is_variable_number(fluid.density) for fluid in self.fluids.values())

    @property
    def has_surface_tension(self) -> bool:
        return not (isinstance(self.surface_tension, Real) and self.surface_tension == 0)

    @property
    def has_damping(self) -> bool:
        return not (isinstance(self.damping, Real) and self.damping == 0)

    @property
    def is_closed(self) -> bool:
        """Whether nothing sets the pressure's level: neither an opening nor a void."""
        return not (self.void or self.markers(Opening))

    def patches(self, marker: int) -> tuple[Boundary, ...]:
        given: Any = self.boundaries[marker]
        return tuple(given) if isinstance(given, list | tuple) else (given,)

    def markers(self, *kinds: type) -> tuple[int, ...]:
        """Those with such a condition on any of their patches."""
        return tuple(key for key in self.boundaries if any(isinstance(p, kinds) for p in self.patches(key)))
