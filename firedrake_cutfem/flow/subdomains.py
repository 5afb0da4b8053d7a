"""The parts of the domain on which fields live."""

from collections.abc import Mapping
from enum import StrEnum
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

if TYPE_CHECKING:
    from ..cut.geometry.cuts import Cut
    from ..cut.geometry.regions import Region
    from ..cut.geometry.sides import Side
    from ..cut.geometry.sweeps import Sweep


class Subdomain(StrEnum):
    """The two sides of the level set, and the interface between them. The value is the name in outputs."""

    OUTER = "outer"
    INNER = "inner"
    INTERFACE = "interface"

    @property
    def sign(self) -> int:
        """The sign of the level set here."""
        return (self is INNER) - (self is OUTER)

    @property
    def opposite(self) -> "Subdomain":
        """The side across the interface."""
        return {OUTER: INNER, INNER: OUTER}[self]

    def name_of(self, quantity: str) -> str:
        """The name of the quantity's field here, such as "outer_velocity" or "surfactant"."""
        return quantity if self is INTERFACE else f"{self}_{quantity}"

    def side(self, cut: "Cut") -> "Side":
        """This side of `cut`, with its measures."""
        return {OUTER: cut.negative, INNER: cut.positive}[self]

    def cells(self, cut: "Cut") -> np.ndarray:
        """A mask of the local cells that it touches."""
        return cut.cells if self is INTERFACE else self.side(cut).cells

    def swept(self, sweep: "Sweep") -> "Region":
        """The cells that this side touches at any time of a slab."""
        return {OUTER: sweep.negative, INNER: sweep.positive}[self]


OUTER, INNER, INTERFACE = Subdomain
SIDES = (OUTER, INNER)

Value = TypeVar("Value")
#: A value for each side that holds a fluid. A void has none.
PerFluid = dict[Subdomain, Value]


def in_own_fluid(cut: "Cut", space: Any, values: Mapping[Subdomain, np.ndarray]) -> np.ndarray:
    """Give each node of `space` the vector of the fluid that it lies in, and zero in a void or a solid."""
    vectors = np.where(cut.negative_at(space)[:, None], values.get(OUTER, 0.0), values.get(INNER, 0.0))
    for wall in cut.walls:
        vectors[~wall.cut.negative_at(space)] = 0.0
    return vectors
