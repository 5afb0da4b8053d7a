"""The conditions in the table [boundary]."""

from typing import Annotated, Any, Literal

from pydantic import Field, TypeAdapter, ValidationInfo, WrapValidator, field_validator, model_validator

from ..flow.problem.laws import LINE_SPEED
from ..support.spelling import suggestion
from ..support.validation import Choice, Positive, Real, Settings, normalised
from .expressions import as_text
from .values import Arithmetic, Inequality, Vector

BOUNDARY_TYPES = ("no-slip", "slip", "symmetry", "outflow", "velocity", "pressure")


def _angle(value: Any, info: ValidationInfo) -> float | str:
    constants: Any = info.context
    if isinstance(value, str):
        value = constants.law(as_text(value), [LINE_SPEED] * (LINE_SPEED not in constants.values))
    if isinstance(value, str):
        return value
    return TypeAdapter(Annotated[Real, Field(gt=0, lt=180)]).validate_python(value)


def _angles(value: Any, _: Any, info: ValidationInfo) -> float | str | list[float | str]:
    if not isinstance(value, list):
        return _angle(value, info)
    angles: list[Any] = [_angle(angle, info) for angle in value]
    if len(angles) != 2 or (all(isinstance(angle, float) for angle in angles) and angles[0] > angles[1]):
        raise ValueError(
            f"must be one angle, or the receding and then the larger advancing one, not {angles}"
        )
    return angles


class ContactLawTable(Settings):
    type: Annotated[Literal["kistler", "cox-voinov"], Choice]
    ratio: Annotated[Real, Field(gt=1)] | None = None

    @model_validator(mode="before")
    @classmethod
    def _by_name(cls, table: Any) -> Any:
        return {"type": table} if isinstance(table, str) else table

    @model_validator(mode="after")
    def _ratio_suits_type(self) -> "ContactLawTable":
        if self.type == "kistler" and self.ratio is not None:
            raise ValueError("Kistler's law has no ratio")
        if self.type == "cox-voinov" and self.ratio is None:
            raise ValueError('needs the ratio of its two lengths, as in { type = "cox-voinov", ratio = 100 }')
        return self


class BoundaryTable(Settings):
    type: str = "velocity"
    where: Inequality | None = None
    velocity: Vector | None = None
    pressure: Arithmetic | None = None
    inside: Inequality | None = None
    contact_angle: Annotated[float | str | list[float | str], WrapValidator(_angles)] | None = None
    contact_law: ContactLawTable | None = None
    slip_length: Positive | None = None

    @model_validator(mode="before")
    @classmethod
    def _implied_type(cls, table: Any) -> Any:
        if isinstance(table, str):
            return {"type": table}
        keys = set(map(normalised, table)) if isinstance(table, dict) else set()
        return table | {"type": "pressure"} if keys & {"type", "pressure"} == {"pressure"} else table

    @field_validator("type")
    @classmethod
    def _known_type(cls, value: str) -> str:
        name = {"noslip": "no-slip", "inflow": "velocity"}.get(normalised(value), normalised(value))
        if name not in BOUNDARY_TYPES:
            raise ValueError(f"unknown condition '{value:.60}'; {suggestion(name[:60], BOUNDARY_TYPES)}")
        return name

    @model_validator(mode="after")
    def _keys_suit_type(self) -> "BoundaryTable":
        if self.type == "velocity" and self.velocity is None:
            raise ValueError('needs a type, such as "no-slip", or a velocity or a pressure')
        if self.type == "pressure" and self.pressure is None:
            raise ValueError("needs its pressure, as in { pressure = 0 }")
        allowed = {name: (name, "inside") for name in ("velocity", "pressure")} | dict.fromkeys(
            ("slip", "no-slip"), ("contact_angle", "contact_law", "slip_length")
        )
        for key, value in self:
            if key not in ("type", "where") and value is not None and key not in allowed.get(self.type, ()):
                raise ValueError(f"'{key}' does not apply to a boundary of the type {self.type}")
        return self

    def angles(self) -> list[float | str]:
        given = [] if self.contact_angle is None else self.contact_angle
        return given if isinstance(given, list) else [given]


#: A boundary's condition, or its patches.
Condition = BoundaryTable | list[BoundaryTable]


def patches_of(condition: Condition) -> list[BoundaryTable]:
    return condition if isinstance(condition, list) else [condition]


def one_condition(value: Any, _: Any, info: ValidationInfo) -> Condition:
    """Without the union's own validation, which would report the errors of both its forms."""
    kind = list[BoundaryTable] if isinstance(value, list) else BoundaryTable
    adapter: TypeAdapter[Condition] = TypeAdapter(kind)
    patches = patches_of(adapter.validate_python(value, context=info.context))
    if [patch.where is None for patch in patches] != [False] * (len(patches) - 1) + [True]:
        raise ValueError("in a list of patches, each needs a `where` except the last, which has none")
    if len(patches) > 1 and any(patch.type == "symmetry" for patch in patches):
        raise ValueError('a symmetry plane cannot be a patch; use "slip"')
    return patches if len(patches) > 1 else patches[0]
