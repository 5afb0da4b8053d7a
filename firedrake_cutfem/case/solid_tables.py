"""The tables [solid.NAME]."""

from collections.abc import Iterator
from typing import Annotated, Any

from pydantic import Field, ValidationInfo, WrapValidator, field_validator, model_validator

from ..flow.problem.laws import LINE_SPEED
from ..flow.problem.solids import check_freedoms
from ..support.validation import Positive, Real, Settings, normalised
from .boundary_tables import BoundaryTable
from .transported_tables import Expression
from .values import Inequality, Vector, arithmetic

ONE_SHAPE = "needs either 'inside', an inequality, or 'surface', an STL file"


def _rotation(value: Any, _: Any, info: ValidationInfo) -> float | str | list[float | str]:
    return (
        [arithmetic(entry, info) for entry in value] if isinstance(value, list) else arithmetic(value, info)
    )


class SolidTable(Settings):
    inside: Inequality | None = None
    surface: str | None = None
    wall: BoundaryTable = Field(default_factory=lambda: BoundaryTable(type="no-slip"))
    centre: Annotated[list[Real], Field(min_length=2, max_length=3)] | None = None
    velocity: Vector | None = None
    rotation: Annotated[float | str | list[float | str], WrapValidator(_rotation)] | None = None
    density: Positive | None = None
    free: list[str] | None = None

    @field_validator("wall", mode="before")
    @classmethod
    def _sticks_by_default(cls, wall: Any) -> Any:
        if isinstance(wall, list):
            raise ValueError("a solid has one condition; its contact_angle may be an expression")
        has_kind = not isinstance(wall, dict) or {"type", "velocity", "pressure"} & set(map(normalised, wall))
        return wall if has_kind else wall | {"type": "no-slip"}

    @field_validator("wall")
    @classmethod
    def _is_wall(cls, wall: BoundaryTable) -> BoundaryTable:
        if wall.type not in ("no-slip", "slip") or wall.where:
            raise ValueError(
                'must be "no-slip" or "slip"; to move it, give the solid a velocity or a rotation'
            )
        return wall

    @field_validator("free")
    @classmethod
    def _as_freedoms(cls, names: list[str]) -> list[str]:
        return [normalised(name).replace("-", "_") for name in names]

    @model_validator(mode="after")
    def _consistent(self) -> "SolidTable":
        if (self.inside is None) == (self.surface is None):
            raise ValueError(ONE_SHAPE)
        check_freedoms(self.free, self.density)
        return self

    def expressions(self, key: str) -> Iterator[Expression]:
        if self.inside:
            yield f"{key}.inside", self.inside, []
        for angle in self.wall.angles():
            yield f"{key}.wall.contact_angle", angle, [LINE_SPEED]
        for name, value in (("velocity", self.velocity), ("rotation", self.rotation)):
            for entry in value if isinstance(value, list) else [value or 0.0]:
                yield f"{key}.{name}", entry, []

    def check_dimension(self, key: str, dimension: int, has_swirl: bool) -> None:
        if self.surface is not None and dimension != 3:
            raise ValueError(f"{key}.surface: an STL file needs a 3D mesh; in 2D give {key}.inside")
        for name, value in (("centre", self.centre), ("velocity", self.velocity)):
            if value and len(value) not in (dimension, dimension + (has_swirl and name == "velocity")):
                raise ValueError(f"{key}.{name}: needs {dimension} components, not {len(value)}")
        count = len(self.rotation) if isinstance(self.rotation, list) else 0
        if self.rotation is not None and count != (3 if dimension == 3 else 0):
            raise ValueError(
                f"{key}.rotation: needs {'3 components' if dimension == 3 else 'one number in 2D'}"
            )
