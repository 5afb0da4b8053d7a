"""Checked settings, with errors that name the key, the cause and the cure."""

from collections.abc import Iterable
from difflib import get_close_matches
from typing import Annotated, Any, ClassVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from .errors import InputError


def normalised(name: str) -> str:
    """A name without regard to letter case, or to spaces, hyphens and underscores between its words."""
    return "-".join(name.lower().replace("_", " ").replace("-", " ").split())


def suggestion(name: str, choices: Iterable[str]) -> str:
    known = list(choices)
    close = get_close_matches(name.lower(), known, n=1)
    return f"did you mean '{close[0]}'?" if close else f"the choices are {', '.join(known)}"


def _not_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("must be a number, not true or false")
    return value


Real = Annotated[float, BeforeValidator(_not_boolean), Field(allow_inf_nan=False)]
Positive = Annotated[Real, Field(gt=0)]
NonNegative = Annotated[Real, Field(ge=0)]
Integer = Annotated[int, BeforeValidator(_not_boolean)]
Count = Annotated[Integer, Field(ge=1)]
#: For `Annotated[Literal[...], Choice]`.
Choice = BeforeValidator(lambda value: normalised(value) if isinstance(value, str) else value)


class Settings(BaseModel):
    """A table of named values."""

    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)
    #: Keys that users look for in this table but that belong elsewhere.
    elsewhere: ClassVar[dict[str, str]] = {}

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, table: Any) -> Any:
        if not isinstance(table, dict):
            return table
        result = {}
        for key, value in table.items():
            name = normalised(key).replace("-", "_")
            if name not in cls.model_fields:
                raise ValueError(
                    f"unknown key '{key}'; {cls.elsewhere.get(name) or suggestion(name, cls.model_fields)}"
                )
            if name in result:
                raise ValueError(f"the key '{name}' is given twice, in different spellings")
            result[name] = value
        return result


def explain(error: ValidationError) -> InputError:
    lines = []
    for problem in error.errors():
        key = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in problem["loc"]).lstrip(
            "."
        )
        if problem["type"] == "missing":
            cause = "this key is missing"
        elif problem["type"] == "value_error":
            cause = str(problem["ctx"]["error"])
        elif problem["type"] == "model_type":
            cause = f"must be a table, not {problem['input']!r:.60}"
        else:
            cause = f"{problem['msg'].replace('Input should', 'must')}, not {problem['input']!r:.60}"
        lines.append(f"{key}: {cause}" if key else cause)
    return InputError("\n".join(lines[:10]))
