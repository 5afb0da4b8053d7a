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
    """Lets a simulation change its mesh. Every argument is a key of a case file's [adapt], except `marker`.

    `marker` takes the simulation, and gives a scalar field: the least level that the next mesh has there.
    """

    marker: Callable[[Any], Any] | None = None

    def __init__(self, **choices: Any) -> None:
        try:
            super().__init__(**choices)
        except ValidationError as error:
            raise explain(error) from None
