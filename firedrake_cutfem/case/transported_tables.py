"""The tables [scalar.NAME] and [surfactant]."""

from collections.abc import Collection, Iterator
from typing import Annotated, Any

from pydantic import ValidationInfo, WrapValidator

from ..flow.problem.laws import SURFACTANT
from ..support.spelling import suggestion
from ..support.validation import NonNegative, Positive, Settings
from .values import NOT_NEGATIVE, Arithmetic, LawText, arithmetic

#: A key, its value, and the names that this may use besides the position and the time.
Expression = tuple[str, Any, list[str]]


def scalar_named(key: str, name: str, scalars: Collection[str]) -> str:
    """The name of the table [scalar.NAME] that the value `name` of a `key` means."""
    for scalar in scalars:
        if scalar.lower() == name.strip().lower():
            return scalar
    hint = suggestion(name, scalars) if scalars else "add a table [scalar.NAME]"
    raise ValueError(f"{key}: there is no scalar '{name:.60}'; {hint}")


class MediumTable(Settings):
    diffusivity: NonNegative
    capacity: Positive = 1.0
    initial: Arithmetic = 0.0
    source: LawText = 0.0


class FluxTable(Settings):
    flux: Arithmetic


def _wall(value: Any, _: Any, info: ValidationInfo) -> float | str | FluxTable:
    if isinstance(value, dict):
        return FluxTable.model_validate(value, context=info.context)
    return arithmetic(value, info)


class ScalarTable(Settings):
    outer: MediumTable | None = None
    inner: MediumTable | None = None
    partition: NonNegative = 1.0
    boundary: dict[str, Annotated[float | str | FluxTable, WrapValidator(_wall)]] = {}

    def expressions(self, name: str) -> Iterator[Expression]:
        for fluid, medium in (("outer", self.outer), ("inner", self.inner)):
            if medium is None:
                continue
            yield f"scalar.{name}.{fluid}.initial", medium.initial, []
            yield f"scalar.{name}.{fluid}.source", medium.source, [name]
        for key, condition in self.boundary.items():
            yield (
                f"scalar.{name}.boundary.{key}",
                condition.flux if isinstance(condition, FluxTable) else condition,
                [],
            )


class ExchangeTable(Settings):
    scalar: str
    rate: LawText


class SurfactantTable(Settings):
    initial: Annotated[Arithmetic, NOT_NEGATIVE]
    diffusivity: NonNegative = 0.0
    exchange: ExchangeTable | None = None

    def expressions(self) -> Iterator[Expression]:
        yield "surfactant.initial", self.initial, []
        if self.exchange:
            yield "surfactant.exchange.rate", self.exchange.rate, [self.exchange.scalar.strip(), SURFACTANT]
