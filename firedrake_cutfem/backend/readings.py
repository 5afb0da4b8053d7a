"""Numbers that are read off a state. They go on the adjoint's tape only if a script computes with them."""

from collections.abc import Callable
from typing import Any, NamedTuple

from pyadjoint import AdjFloat, Block, no_annotations, set_working_tape
from pyadjoint.block_variable import BlockVariable


class Source(NamedTuple):
    """Where a number comes from. The callables take the values of `variables`, the first of them a state."""

    tape: Any
    variables: list[BlockVariable]
    replay: Callable[[list[Any]], float]
    #: It also takes the derivative by the number, and which variables are wanted.
    pull_back: Callable[[list[Any], float, list[bool]], list[Any]]


class _ReadingBlock(Block):
    def __init__(self, source: Source) -> None:
        super().__init__()
        self._source = source
        for variable in source.variables:
            # The objects have later variables by now.
            source.tape.add_to_checkpointable_state(variable, variable.last_use)
            variable.last_use = source.tape.latest_timestep
            self._dependencies.append(variable)

    def __str__(self) -> str:
        return "reading"

    @no_annotations
    def recompute_component(self, inputs: list[Any], *_: Any) -> AdjFloat:
        return AdjFloat(self._source.replay(inputs))

    def prepare_evaluate_adj(self, inputs: list[Any], seeds: list[float], relevant: list[Any]) -> list[Any]:
        places = {place for place, _ in relevant}
        return self._source.pull_back(inputs, float(seeds[0]), [k in places for k in range(len(inputs))])

    def evaluate_adj_component(self, _: Any, __: Any, ___: Any, place: int, gradients: Any = None) -> Any:
        return gradients[place]


class Reading(AdjFloat):
    """A row has dozens of them at each step, and a replay must not have to measure them all."""

    def __new__(cls, value: float, source: Source) -> "Reading":
        return float.__new__(cls, value)

    def __init__(self, value: float, source: Source) -> None:
        super().__init__()
        self._source: Source | None = source
        self._recomputations = source.tape.recompute_count

    def __reduce__(self) -> tuple[type, tuple[float]]:
        return float, (float(self),)

    def _ad_create_checkpoint(self) -> AdjFloat:
        return AdjFloat(self)

    def create_block_variable(self) -> BlockVariable:
        variable, source, self._source = super().create_block_variable(), self._source, None
        if source:
            with set_working_tape(source.tape):
                source.tape.add_block(block := _ReadingBlock(source))
                block.add_output(variable)
            if source.tape.recompute_count != self._recomputations:
                block.recompute()
        return variable
