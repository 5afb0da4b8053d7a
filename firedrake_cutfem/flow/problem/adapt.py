"""What a user can say about a mesh that follows the interface."""

from collections.abc import Callable
from typing import Annotated, Any

from pydantic import Field, ValidationError

from ...support.validation import Count, Integer, Settings, explain

#: A cell of the last level is a thousandth of its ancestor's width.
MOST_LEVELS = 10


class AdaptSettings(Settings):
    levels: Annotated[Integer, Field(ge=0, le=MOST_LEVELS)] = 0
    max_unknowns: Count | None = None
    rebalance: bool = True


class Adapt(AdaptSettings):
    """Lets a simulation change its mesh, so that it is fine at the interface.

    Args:
        levels: How often the cells of the problem's mesh may be halved.
        max_unknowns: A limit that takes levels away. By default the memory sets it.
        rebalance: Whether a run on several ranks may partition its mesh anew.
        marker: A function of the simulation that returns a scalar field: the least level there.

    Example:
        Simulation(problem, adapt=Adapt(levels=2))
    """

    marker: Callable[[Any], Any] | None = None

    def __init__(self, **choices: Any) -> None:
        try:
            super().__init__(**choices)
        except ValidationError as error:
            raise explain(error) from None
