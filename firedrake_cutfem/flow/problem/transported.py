"""What the flow transports: scalars in the fluids, and surfactant on the interface."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from math import inf
from numbers import Real
from typing import Any, NamedTuple

from ...support.errors import InputError
from ...support.validation import check_positive, make_fields_plain
from ..subdomains import SIDES, Subdomain
from .laws import SURFACTANT, check_quantities

Field = Any


def _check_not_negative(name: str, value: Any) -> None:
    if not (isinstance(value, Real) and 0 <= float(value) < inf):
        raise InputError(f"{name} must be a number that is not negative, not {value!r}")


class Medium(NamedTuple):
    """A scalar in one fluid."""

    diffusivity: float
    capacity: float
    initial: Field
    source: Field


@dataclass(frozen=True, kw_only=True)
class Scalar:
    """Heat or a dissolved species c, with C (∂c/∂t + u·∇c) = ∇·(C D ∇c) + source in each fluid.

    The first four arguments hold for both fluids, or are pairs (outer, inner).

    Args:
        diffusivity: D.
        capacity: C, such as the heat capacity per volume.
        initial: The value at t = 0, a field.
        source: A field, or a law in this scalar.
        partition: The inner over the outer value on the interface.
        values, fluxes: Fields by a boundary's marker or a solid's name: the value there, or the flux inwards.

    Example:
        replace(problem, scalars={"heat": Scalar(diffusivity=(0.01, 0.1), values={3: 1.0})})
    """

    diffusivity: float | tuple[float, float]
    capacity: float | tuple[float, float] = 1.0
    initial: Field = 0.0
    source: Field = None
    partition: float = 1.0
    values: Mapping[Any, Field] = field(default_factory=dict)
    fluxes: Mapping[Any, Field] = field(default_factory=dict)

    def __post_init__(self) -> None:
        make_fields_plain(self)
        for medium in self.media.values():
            _check_not_negative("diffusivity", medium.diffusivity)
            check_positive("capacity", medium.capacity)
        _check_not_negative("partition", self.partition)
        for marker in self.values.keys() & self.fluxes.keys():
            raise InputError(f"a scalar has both a value and a flux on the boundary {marker}")

    def _pair(self, name: str) -> tuple[Any, Any]:
        value = getattr(self, name)
        if not isinstance(value, list | tuple):
            return value, value
        if len(value) != 2:
            raise InputError(f"{name} must be one value or a pair (outer, inner), not {value!r:.60}")
        return value[0], value[1]

    @property
    def media(self) -> dict[Subdomain, Medium]:
        return dict(zip(SIDES, map(Medium, *map(self._pair, Medium._fields)), strict=True))


@dataclass(frozen=True, kw_only=True)
class Surfactant:
    """A substance on the interface, as an amount per area.

    Args:
        initial: The amount at t = 0, a field.
        diffusivity: Along the interface.
        scalar: The name of the scalar that it exchanges with: in the outer fluid, or else in the only one.
        rate: What it gains from that scalar per area and time, a law in `surfactant` and the scalar.

    Example:
        Surfactant(initial=0, scalar="soap", rate=lambda x, t, surfactant, soap: soap - surfactant)
    """

    initial: Field
    diffusivity: float = 0.0
    scalar: str | None = None
    rate: Field = None

    def __post_init__(self) -> None:
        make_fields_plain(self)
        _check_not_negative("the surfactant's diffusivity", self.diffusivity)
        if (self.scalar is None) != (self.rate is None):
            raise InputError("the surfactant's `scalar` and `rate` go together")
        check_quantities("the rate of exchange", self.rate, [SURFACTANT, self.scalar or SURFACTANT])
