"""What a user can say about a mesh that follows the interface."""

from collections.abc import Callable, Iterable, Sequence
from typing import Annotated, Any

from pydantic import Field, ValidationError, model_validator

from ...support.validation import Count, Integer, Positive, Settings, explain

#: A cell of the last level is a thousandth of its ancestor's width.
MOST_LEVELS = 10


class AdaptSettings(Settings):
    levels: Annotated[Integer, Field(ge=0, le=MOST_LEVELS)] = 0
    max_unknowns: Count | None = None
    rebalance: bool = True
    interface_level: Annotated[Integer, Field(ge=0)] | None = None
    curvature: Positive | None = None

    @model_validator(mode="after")
    def _interface_has_its_levels(self) -> "AdaptSettings":
        if self.least_level > self.levels:
            raise ValueError(f"interface_level, {self.least_level}, is more than levels, {self.levels}")
        if self.curvature and self.least_level == self.levels:
            raise ValueError(
                "curvature refines the interface from interface_level up to levels, "
                "so it needs an interface_level that is less than levels"
            )
        return self

    def check_regions(self, levels: Iterable[int]) -> None:
        if (most := max(levels, default=0)) > self.levels:
            raise ValueError(f"a region asks for level {most}, but levels is {self.levels}; raise that")

    @property
    def least_level(self) -> int:
        """That of an interface whose curvature asks for no more."""
        return self.levels if self.interface_level is None else self.interface_level


class Adapt(AdaptSettings):
    """Lets a simulation change its mesh, so that it is fine at the interface.

    Args:
        levels: How often the cells of the problem's mesh may be halved.
        max_unknowns: A limit that takes levels away. By default the memory sets it.
        rebalance: Whether a run on several ranks may partition its mesh anew.
        interface_level: The interface's level, if that is less than `levels`.
        curvature: The node spacings that the interface's radius of curvature is to have at least.
        regions: Pairs of a field that is positive in a region, and the least level there.
        marker: A function of the simulation that returns a scalar field: the least level there.

    Example:
        Simulation(problem, adapt=Adapt(levels=2))
    """

    marker: Callable[[Any], Any] | None = None
    regions: Sequence[tuple[Any, Count]] = ()

    @model_validator(mode="after")
    def _regions_have_their_levels(self) -> "Adapt":
        self.check_regions(level for _, level in self.regions)
        return self

    def __init__(self, **choices: Any) -> None:
        try:
            super().__init__(**choices)
        except ValidationError as error:
            raise explain(error) from None
