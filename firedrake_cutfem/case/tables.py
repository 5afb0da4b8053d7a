"""The tables and keys of a case file."""

from collections.abc import Collection, Iterator
from math import prod
from typing import Annotated, Any, Literal, TypeVar

from pydantic import (
    Field,
    ValidationInfo,
    WrapValidator,
    field_validator,
    model_validator,
)

from ..flow.problem.adapt import AdaptSettings
from ..flow.problem.laws import FLOW_QUANTITIES, LINE_SPEED, SHEAR_RATE, SURFACTANT
from ..flow.problem.method import Method, MethodSettings
from ..flow.problem.solids import check_solid_names
from ..support.spelling import suggestion
from ..support.validation import Choice, Count, Integer, Positive, Real, Settings, normalised
from .boundary_tables import Condition, one_condition, patches_of
from .expressions import parse, words
from .output_tables import OutputTable
from .phase_change_table import PhaseChangeTable
from .solid_tables import ONE_SHAPE, SolidTable
from .transported_tables import Expression, ScalarTable, SurfactantTable, scalar_named
from .values import NOT_NEGATIVE, Arithmetic, Force, Inequality, LawText, Vector, Viscosity, arithmetic

AXES = "xyz"
#: No machine holds more, even with --ignore-memory.
MOST_BOXES = 10**12
Value = TypeVar("Value")
#: Parts of a boundary, by the markers that their facets have, each with the centre of one facet.
Patches = dict[tuple[int, ...], list[float]]
#: Those that hold expressions.
FIELD_KEYS = (
    "inside",
    "where",
    "surface_tension",
    "viscosity",
    "gravity",
    "force",
    "damping",
    "damping_velocity",
    "pressure",
    "velocity",
    "outer_velocity",
    "inner_velocity",
)


Box = Annotated[list[list[Real]], Field(min_length=2, max_length=2)]


class MeshTable(Settings):
    box: Box | None = None
    cells: list[Count] | None = None
    focus: Box | None = None
    grading: Annotated[Real, Field(ge=1)] | None = None
    periodic: list[Annotated[Literal["x", "y", "z"], Choice]] = []
    file: str | None = None
    axisymmetric: bool = False
    swirl: bool = False

    @model_validator(mode="after")
    def _consistent(self) -> "MeshTable":
        if self.swirl and not self.axisymmetric:
            raise ValueError("'swirl' is the flow around an axis, and needs axisymmetric = true")
        if self.file is not None:
            if given := [
                key for key in ("box", "cells", "focus", "grading", "periodic") if getattr(self, key)
            ]:
                raise ValueError(f"'{given[0]}' describes a box, and cannot go with 'file'")
            return self
        if self.box is None or self.cells is None:
            raise ValueError(
                f"the key '{'cells' if self.box else 'box'}' is missing; give box and cells, or file"
            )
        if len(self.cells) not in (2, 3) or any(
            len(corner) != len(self.cells) for corner in self.box + (self.focus or [])
        ):
            raise ValueError(
                "'cells' and the corners of 'box' and 'focus' need two entries each, or three each"
            )
        if prod(self.cells) > MOST_BOXES:
            raise ValueError(f"'cells' asks for more boxes than the limit of {MOST_BOXES:.0e}")
        if any(low >= high for low, high in zip(*self.box, strict=True)):
            raise ValueError("the first corner of 'box' must be below the second along every axis")
        if (self.focus is None) != (self.grading is None):
            raise ValueError("'focus' and 'grading' go together")
        if self.focus and not all(
            a <= b <= c <= d for a, d, b, c in zip(*self.box, *self.focus, strict=True)
        ):
            raise ValueError("'focus' must be a box inside 'box', lower corner first")
        for axis in self.periodic:
            if AXES.index(axis) >= len(self.cells) or self.cells[AXES.index(axis)] < 4:
                raise ValueError(f"'periodic' needs at least 4 cells along {axis}")
        if self.axisymmetric and (len(self.cells) != 2 or self.box[0][0] < 0 or "x" in self.periodic):
            raise ValueError("'axisymmetric' needs a 2D box whose x, the radius, is not negative or periodic")
        return self

    def sides(self) -> dict[str, int]:
        """The markers of a box's sides, which are Firedrake's."""
        names = [axis + end for axis in AXES[: len(self.cells or ())] for end in ("min", "max")]
        return {name: marker for marker, name in enumerate(names, start=1) if name[0] not in self.periodic}


class FluidTable(Settings):
    void: bool = False
    density: Positive | None = Field(None, validate_default=True)
    viscosity: Viscosity | None = Field(None, validate_default=True)
    force: Force | None = None
    pressure: Arithmetic | None = None

    @field_validator("density", "viscosity", "force", "pressure")
    @classmethod
    def _suits_fluid_or_void(cls, value: Any, info: ValidationInfo) -> Any:
        is_void, is_for_void = info.data.get("void"), info.field_name == "pressure"
        if value is None and not is_void and info.field_name in ("density", "viscosity"):
            raise ValueError("this key is missing")
        if value is not None and is_void is not None and is_void != is_for_void:
            raise ValueError(
                "a void has only a pressure" if is_void else "it is that of a void, and needs void = true"
            )
        return value


class InterfaceTable(Settings):
    inside: Inequality | None = None
    surface: str | None = None
    surface_tension: Annotated[LawText, NOT_NEGATIVE]

    @model_validator(mode="after")
    def _has_one_shape(self) -> "InterfaceTable":
        if self.inside is not None and self.surface is not None:
            raise ValueError(ONE_SHAPE)
        return self


class PhysicsTable(Settings):
    gravity: Vector | None = None
    force: Force | None = None
    inertia: bool = True
    damping: Arithmetic = 0.0
    damping_velocity: Vector | None = None


class InitialTable(Settings):
    velocity: Vector | None = None
    outer_velocity: Vector | None = None
    inner_velocity: Vector | None = None
    results: str | None = None


class TimeTable(Settings):
    end: Positive | None = None
    step: float | Literal["auto"] | None = None
    degree: Annotated[Integer, Field(ge=0, le=2)] = 1
    tolerance: Positive | None = None
    min_step: Positive | None = None
    max_step: Positive | None = None
    steady_tolerance: Positive | None = None
    stationary: bool = False

    @field_validator("step", mode="before")
    @classmethod
    def _number_or_auto(cls, value: Any, info: ValidationInfo) -> float | str:
        if isinstance(value, str) and normalised(value) == "auto":
            return "auto"
        cause = ""
        try:
            if isinstance(step := arithmetic(value, info), float) and step > 0:
                return step
        except ValueError as error:
            cause = f" ({error})"
        raise ValueError(f'must be a positive number or "auto", not {value!r:.60}{cause}')

    @model_validator(mode="after")
    def _complete(self) -> "TimeTable":
        for key in () if self.stationary else ("end", "step"):
            if getattr(self, key) is None:
                raise ValueError(f"the key '{key}' is missing")
        if self.min_step and self.max_step and self.min_step > self.max_step:
            raise ValueError(f"min_step, {self.min_step:g}, is larger than max_step, {self.max_step:g}")
        return self

    def controls(self) -> dict[str, Any]:
        """The keys that are keywords of `Simulation.run`."""
        return self.model_dump(include={"steady_tolerance", "tolerance", "min_step", "max_step"})


class RegionTable(Settings):
    where: Inequality
    level: Count


class AdaptTable(AdaptSettings):
    regions: list[RegionTable] = []

    @model_validator(mode="after")
    def _regions_have_their_levels(self) -> "AdaptTable":
        self.check_regions(region.level for region in self.regions)
        return self


class SolverTable(Settings):
    options: str | None = None


class CaseTables(Settings):
    """Validated with a `Constants` as the context, so no value needs the constants any more."""

    constants: dict[str, float] = {}
    mesh: MeshTable
    outer: FluidTable
    inner: FluidTable
    interface: InterfaceTable
    physics: PhysicsTable = Field(default_factory=PhysicsTable)
    boundary: dict[str, Annotated[Condition, WrapValidator(one_condition)]] = {}
    solid: dict[str, SolidTable] = {}
    initial: InitialTable = Field(default_factory=InitialTable)
    scalar: dict[str, ScalarTable] = {}
    surfactant: SurfactantTable | None = None
    phase_change: PhaseChangeTable | None = None
    time: TimeTable
    method: MethodSettings = Field(default_factory=MethodSettings)
    adapt: AdaptTable = Field(default_factory=AdaptTable)
    solver: SolverTable = Field(default_factory=SolverTable)
    output: OutputTable = Field(default_factory=OutputTable)

    @model_validator(mode="before")
    @classmethod
    def _with_one_fluid(cls, given: Any) -> Any:
        """A flow around solids may leave out the inner fluid and the interface."""
        tables = {normalised(name): table for name, table in given.items()} if isinstance(given, dict) else {}
        if not {"solid", "outer"} <= tables.keys() or {"inner", "interface"} & tables.keys():
            return given
        return given | {"inner": tables["outer"], "interface": {"inside": "false", "surface_tension": 0}}

    @model_validator(mode="after")
    def _consistent(self) -> "CaseTables":
        check_solid_names(list(self.solid))
        if self.time.stationary and self.physics.inertia:
            raise ValueError("time.stationary is for Stokes flow: set physics.inertia = false")
        if self.interface.inside is None and self.interface.surface is None and self.initial.results is None:
            raise ValueError(f"interface: {ONE_SHAPE}")
        self._check_void()
        self.exchanged_scalar()
        if self.mesh.cells:
            self.check_dimension(len(self.mesh.cells))
            on_axis = {1} if self.mesh.axisymmetric and self.mesh.box and self.mesh.box[0][0] == 0 else set()
            sides = self.mesh.sides()
            self.conditions_by_marker(sides, {(side,): [] for side in sides.values() if side not in on_axis})
        return self

    def _check_void(self) -> None:
        if self.outer.void and self.inner.void:
            raise ValueError("outer and inner cannot both be void; one of them must be a fluid")
        change = self.phase_change
        driver = change and change.driver(self.scalar)
        pure = driver if change and change.latent_heat is None else None
        for side in ("outer", "inner"):
            is_void = getattr(self, side).void
            if is_void and getattr(self.initial, f"{side}_velocity"):
                raise ValueError(f"initial.{side}_velocity: a void has no velocity")
            for name, scalar in self.scalar.items():
                is_absent = side == "inner" and (
                    name == pure or (bool(self.solid) and self.interface.inside == "false")
                )
                if not (is_void or is_absent) and getattr(scalar, side) is None:
                    raise ValueError(f"scalar.{name}.{side}: this key is missing")

    def make_method(self) -> Method:
        return Method(
            **self.method.model_dump(exclude_unset=True) | {"elements": self.method.elements},
            time_degree=0 if self.time.stationary else self.time.degree,
        )

    def exchanged_scalar(self) -> str | None:
        """By the name of its own table."""
        exchange = self.surfactant and self.surfactant.exchange
        return scalar_named("surfactant.exchange.scalar", exchange.scalar, self.scalar) if exchange else None

    def transported_expressions(self) -> Iterator[Expression]:
        for name, scalar in self.scalar.items():
            yield from scalar.expressions(name)
        yield from self.surfactant.expressions() if self.surfactant else ()
        yield from self.phase_change.expressions(self.scalar) if self.phase_change else ()

    def _expressions(self, dimension: int) -> Iterator[Expression]:
        quantities = {
            "surface_tension": [*self.scalar, *[SURFACTANT] * bool(self.surfactant)],
            "viscosity": [SHEAR_RATE, *self.scalar],
            "force": [*self.scalar],
        }
        tables = [
            *self,
            *(
                (f"boundary.{name}", p)
                for name, condition in self.boundary.items()
                for p in patches_of(condition)
            ),
        ]
        for name, table in tables:
            for key in FIELD_KEYS:
                if (value := getattr(table, key, None)) is not None:
                    yield f"{name}.{key}", value, quantities.get(key, [])
            for angle in table.angles() if name.startswith("boundary.") else ():
                yield f"{name}.contact_angle", angle, [LINE_SPEED]
        for name, solid in self.solid.items():
            yield from solid.expressions(f"solid.{name}")
        yield from self.transported_expressions()
        for number, region in enumerate(self.adapt.regions):
            yield f"adapt.regions[{number}].where", region.where, []
        for name, integral in self.output.integrals.items():
            of_flow = [*FLOW_QUANTITIES[: dimension + self.mesh.swirl], "pressure", SHEAR_RATE, *self.scalar]
            has_surfactant = bool(self.surfactant) and normalised(integral.over) == "interface"
            yield f"output.integrals.{name}.of", integral.of, of_flow + [SURFACTANT] * has_surfactant

    def _check_names(self, text: str, quantities: list[str]) -> None:
        known = {SHEAR_RATE, SURFACTANT, *(name.lower() for name in self.scalar)}
        for name in sorted(words(text) & known - set(quantities)):
            if name == SURFACTANT and not self.surfactant:
                raise ValueError("it uses 'surfactant', but the case has no table [surfactant]")
            raise ValueError(
                f"it cannot depend on '{name}', only on {', '.join(['the position', 't', *quantities])}"
            )

    def check_dimension(self, dimension: int) -> None:
        if self.interface.surface is not None and dimension != 3:
            raise ValueError("interface.surface: an STL file needs a 3D mesh; in 2D give interface.inside")
        for name, solid in self.solid.items():
            solid.check_dimension(f"solid.{name}", dimension, self.mesh.swirl)
        for key, value, quantities in self._expressions(dimension):
            if isinstance(value, list) and len(value) != (count := dimension + self.mesh.swirl):
                setting = "with swirl" if self.mesh.swirl else f"on a {dimension}D mesh"
                raise ValueError(f"{key}: needs {count} components {setting}, not {len(value)}")
            try:
                for text in value if isinstance(value, list) else [value]:
                    self._check_names(str(text), names := [quantity.lower() for quantity in quantities])
                    kind = "" if key.startswith("scalar.") else key.rpartition(".")[2]
                    is_timeless = kind == "where" or (kind == "inside" and key.startswith("solid."))
                    variables = [*AXES[:dimension], *"t" * (not is_timeless), *names]
                    parse(str(text), variables, condition=kind in ("inside", "where"))
            except ValueError as error:
                raise ValueError(f"{key}: {error}") from None
        self.output.check_points(dimension, self.mesh.box)

    def conditions_by_marker(self, names: dict[str, int], patches: Patches) -> dict[int, Condition]:
        """`names` are the mesh's names for its boundary markers. Each of `patches` needs one condition."""
        conditions = self.by_marker("boundary", self.boundary, names)
        _check_one_condition_each(patches, names, conditions)
        for name in self.solid:
            if normalised(name) in map(normalised, names):
                raise ValueError(f"solid.{name}: a boundary of the mesh has this name; choose another")
        for name, scalar in self.scalar.items():
            table = f"scalar.{name}.boundary"
            for marker in self.by_wall(table, scalar.boundary, names).keys() - {*conditions, *self.solid}:
                label = next(key for key in names if names[key] == marker)
                raise ValueError(
                    f"{table}.{label}: the flow has no condition here, so a scalar can have none"
                )
        return conditions

    def with_solids(self, names: dict[str, int]) -> dict[str, int | str]:
        """The boundaries' markers and the solids' own names, by their names."""
        return {**names, **{name: name for name in self.solid}}

    def by_wall(self, table: str, given: dict[str, Value], names: dict[str, int]) -> dict[Any, Value]:
        """The values of a `table` whose keys are boundaries or solids."""
        return self.by_marker(table, given, self.with_solids(names))

    def by_marker(self, table: str, given: dict[str, Value], names: dict[str, Any]) -> dict[Any, Value]:
        """The values of a `table` whose keys are boundaries."""
        conditions: dict[Any, Value] = {}
        for key, value in given.items():
            matches = (
                {names[key]}
                if key in names
                else {m for name, m in names.items() if normalised(name) == normalised(key)}
            )
            if not matches and self.mesh.file and key.strip() in map(str, names.values()):
                matches = {int(key)}
            if (
                not matches
                and normalised(key)[:1] in self.mesh.periodic
                and normalised(key)[1:] in ("min", "max")
            ):
                raise ValueError(f"{table}.{key}: a periodic side takes no condition")
            if not matches:
                raise ValueError(f"{table}.{key}: the mesh has no such boundary; {suggestion(key, names)}")
            if len(matches) > 1:
                raise ValueError(
                    f"{table}.{key}: several of the mesh's names differ only in case; give one exactly"
                )
            if matches & conditions.keys():
                raise ValueError(
                    f"{table}.{key}: this boundary has a condition already, under another spelling"
                )
            conditions[matches.pop()] = value
        return conditions


def _check_one_condition_each(patches: Patches, names: dict[str, int], given: Collection[int]) -> None:
    labels, missing = {marker: name for name, marker in names.items()}, []
    for markers, centre in patches.items():
        groups = {marker: labels.get(marker, str(marker)) for marker in markers}
        chosen = [name for marker, name in groups.items() if marker in given]
        if len(chosen) > 1:
            raise ValueError(
                f"boundary: {' and '.join(chosen)} share facets, one at {centre}, which can have only "
                "one condition; name only one of these groups, or make them disjoint in Gmsh"
            )
        if not chosen:
            missing.append(list(groups.values()))
    if missing:
        listed = ", ".join(" or ".join(alternatives) for alternatives in missing)
        raise ValueError(f'boundary: {listed} has no condition; add for example {missing[0][0]} = "no-slip"')
