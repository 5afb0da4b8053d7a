"""The table [output]: when fields are written, and what is measured."""

from collections.abc import Iterator
from typing import Annotated

from pydantic import Field

from ..support.validation import Positive, Real, Settings
from .values import Integrand

Point = Annotated[list[Real], Field(min_length=2, max_length=3)]


class GaugeTable(Settings):
    start: Point = Field(alias="from")
    to: Point


class IntegralTable(Settings):
    over: str
    of: Integrand = 1.0


class OutputTable(Settings):
    every: Positive | None = None
    checkpoint_every: Positive | None = None
    probes: dict[str, Point] = {}
    gauges: dict[str, GaugeTable] = {}
    integrals: dict[str, IntegralTable] = {}

    def gauge_ends(self) -> dict[str, tuple[list[float], list[float]]]:
        return {name: (gauge.start, gauge.to) for name, gauge in self.gauges.items()}

    def integrands(self) -> dict[str, str]:
        return {name: str(integral.of) for name, integral in self.integrals.items()}

    def _points(self) -> Iterator[tuple[str, list[float]]]:
        yield from ((f"probes.{name}", point) for name, point in self.probes.items())
        for name, gauge in self.gauges.items():
            yield from ((f"gauges.{name}.from", gauge.start), (f"gauges.{name}.to", gauge.to))

    def check_points(self, dimension: int, box: list[list[float]] | None) -> None:
        for key, point in self._points():
            if len(point) != dimension:
                raise ValueError(f"output.{key}: needs {dimension} coordinates, not {len(point)}")
            if box and not _is_in_box(point, box):
                raise ValueError(f"output.{key}: {point} is outside the mesh")


def _is_in_box(point: list[float], box: list[list[float]]) -> bool:
    return all(
        abs(2 * x - low - high) <= (high - low) * (1 + 1e-9) for x, low, high in zip(point, *box, strict=True)
    )
