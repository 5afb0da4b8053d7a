"""Checked settings, with errors that name the key, the cause and the cure."""

import re
from math import inf, isclose
from numbers import Real as RealNumber
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    ValidationInfo,
    model_validator,
)

from .errors import InputError
from .spelling import suggestion


def normalised(name: str) -> str:
    """A name without regard to letter case, or to spaces, hyphens and underscores between its words."""
    return "-".join(name.lower().replace("_", " ").replace("-", " ").split())


def column_name(name: object) -> str:
    """A name that is one word to any reader of CSV files."""
    return "_".join(re.findall(r"[\w-]+", str(name)))


def is_positive(value: object) -> bool:
    """Whether it is a finite number above zero."""
    return isinstance(number := plain(value), RealNumber) and 0 < float(number) < inf


def check_positive(name: str, value: Any) -> float:
    """Returns it as Python's float."""
    if not is_positive(value):
        raise InputError(f"{name} must be a positive number, not {value!r}")
    return float(value)


def plain(value: Any) -> Any:
    """`value` with Python's numbers in place of NumPy's, also within lists, tuples and dicts.

    NumPy's print as `np.float64(1.0)`, are no JSON, and would keep sums in single precision.
    """
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    if type(value) in (list, tuple):
        return type(value)(map(plain, value))
    return {plain(key): plain(entry) for key, entry in value.items()} if type(value) is dict else value


def make_fields_plain(frozen: Any) -> None:
    """Apply `plain` to the fields of a frozen dataclass."""
    vars(frozen).update(plain(vars(frozen)))


def _number(value: Any, info: ValidationInfo) -> Any:
    """A case file's validation has a context, whose `number` gives the value of a text."""
    if isinstance(value, bool):
        raise ValueError("must be a number, not true or false")
    return info.context.number(value) if info.context and isinstance(value, str) else value


def _whole_number(value: Any, info: ValidationInfo) -> Any:
    """Forgives the round-off in arithmetic such as "0.3 / 0.1"."""
    number = _number(value, info)
    is_computed = isinstance(value, str) and isinstance(number, float)
    return round(number) if is_computed and isclose(number, round(number), rel_tol=1e-12) else number


Real = Annotated[float, BeforeValidator(_number), Field(allow_inf_nan=False)]
Positive = Annotated[Real, Field(gt=0)]
NonNegative = Annotated[Real, Field(ge=0)]
Integer = Annotated[int, BeforeValidator(_whole_number)]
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
        result, keys = {}, [field.alias or name for name, field in cls.model_fields.items()]
        for key, value in table.items():
            name = normalised(key).replace("-", "_")
            if name not in keys:
                raise ValueError(f"unknown key '{key}'; {cls.elsewhere.get(name) or suggestion(name, keys)}")
            if name in result:
                raise ValueError(f"the key '{name}' is given twice, in different spellings")
            result[name] = plain(value)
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
