"""The kinds of values in a case file that may be expressions. Their validation needs a `Constants`."""

from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field, ValidationInfo

from ..flow.problem.laws import SHEAR_RATE
from .expressions import as_text, words


def arithmetic(value: Any, info: ValidationInfo) -> float | str:
    return info.context.expression(as_text(value))  # type: ignore[union-attr]


def _law(value: Any, info: ValidationInfo) -> float | str:
    return info.context.law(as_text(value))  # type: ignore[union-attr]


def _integrand(value: Any, info: ValidationInfo) -> float | str:
    return info.context.integrand(as_text(value))  # type: ignore[union-attr]


def _viscosity(value: Any, info: ValidationInfo) -> float | str:
    constants: Any = info.context
    if SHEAR_RATE in words(as_text(value)) and SHEAR_RATE in constants.values:
        raise ValueError("'shear_rate' is both the flow's own and a constant; give the constant another name")
    law = constants.law(as_text(value))
    if isinstance(law, float) and law <= 0:
        raise ValueError(f"must be greater than 0, not {law:g}")
    return law


def _inequality(value: Any, info: ValidationInfo) -> str:
    if not isinstance(value, str | bool):
        raise ValueError(f'must be an inequality in quotes, such as "y < 0.5", not {value!r:.60}')
    return info.context.expression(str(value), condition=True)  # type: ignore[union-attr]


def _not_negative(value: float | str) -> float | str:
    if isinstance(value, float) and value < 0:
        raise ValueError(f"must not be negative, but is {value}")
    return value


#: Only a number can be checked here.
NOT_NEGATIVE = AfterValidator(_not_negative)
Arithmetic = Annotated[float | str, BeforeValidator(arithmetic)]
#: It may also name the shear rate, the surfactant and the scalars. `CaseTables` knows which suit each key.
LawText = Annotated[float | str, BeforeValidator(_law)]
Integrand = Annotated[float | str, BeforeValidator(_integrand)]
Viscosity = Annotated[float | str, BeforeValidator(_viscosity)]
Inequality = Annotated[str, BeforeValidator(_inequality)]
Vector = Annotated[list[Arithmetic], Field(min_length=2, max_length=3)]
Force = Annotated[list[LawText], Field(min_length=2, max_length=3)]
