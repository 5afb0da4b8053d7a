"""The start and the steps of a run as operations on the tape."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cached_property
from typing import Any, NamedTuple

import firedrake as fd
import numpy as np
from mpi4py import MPI

from ... import backend
from ...solvers.options import SolverOptions
from ...support.errors import InputError
from ...support.failures import failing_together
from ...support.timing import timed
from ..journal import Entry, Journal
from ..live import LiveState
from ..state import State
from ..stepping.stepper import Advance, Stepper
from . import ends, limits
from .context import Context
from .step import StepAdjoint


class Outcome(NamedTuple):
    """The tape's checkpoint: a state, and how the last operation has made it."""

    state: State
    entries: Sequence[Entry] = ()
    obstacle: str = ""


class Replayer:
    """Takes the steps that go on the tape, and repeats and reverses them. Every method is collective.

    It has objects of its own, so that the functions and the cut which a script sees keep their values.
    """

    def __init__(self, state: State, options: SolverOptions) -> None:
        self.live, self.options = LiveState(state.discretisation, state), options
        self.stepper, self.inputs = Stepper(self.live), state.discretisation.inputs
        self._journal = Journal(self.stepper.motion.geometries, self.live.interface.band)
        self._revision = self.inputs.revision

    @cached_property
    def context(self) -> Context:
        return Context(self.live)

    @cached_property
    def adjoint(self) -> StepAdjoint:
        return StepAdjoint(self.context, self.stepper)

    def follow_inputs(self) -> None:
        self.live.discretisation.follow_inputs()
        if self._revision != self.inputs.revision:
            self.live.unload()
            self._revision = self.inputs.revision

    @contextmanager
    def given(self, values: Mapping[object, object], is_adjoint: bool = False) -> Iterator[None]:
        """With the inputs as the tape has them."""
        options = self.options.inserted_for_adjoint() if is_adjoint else self.options.inserted()
        with backend.holding(values), options, failing_together(self.live.discretisation.comm):
            self.follow_inputs()
            if is_adjoint:
                self.context.clear()
            with timed("Adjoint" if is_adjoint else "Replay"):
                yield

    @contextmanager
    def _journalled(self) -> Iterator[Journal]:
        self._journal.clear()
        self.live.interface.journal = self._journal
        try:
            yield self._journal
        finally:
            self.live.interface.journal = None

    def start(self) -> Outcome:
        with self._journalled() as journal:
            return Outcome(self.live.restart(), journal.entries, journal.obstacle)

    def step(self, state: State, advance: Advance) -> Outcome:
        self.live.load(state)
        obstacle, outer_count = limits.obstacle_before_step(self.live), limits.outer_bodies(self.live)
        with self._journalled() as journal:
            after = advance(self.stepper, state)
        self.live.load(after)
        return Outcome(
            after,
            journal.entries,
            limits.obstacle_in_step(self.live, journal, state, outer_count) or obstacle,
        )

    def visible_values(self) -> list[np.ndarray]:
        return [backend.read(function) for function in ends.visible(self.live)]

    def gradient(self, function: fd.Function) -> fd.Cofunction:
        """Take the derivative by one of the inputs."""
        stand_in, sensitivities = self.inputs.stand_in(function), self.context.sensitivities
        if isinstance(stand_in, fd.Constant):
            return backend.cofunction(
                function.function_space(), [sensitivities.comm.allreduce(sensitivities.take(stand_in))]
            )
        parts = [sensitivities.take_whole(part) for part in stand_in.subfunctions]
        gradient = backend.cofunction(stand_in.function_space(), parts)
        return gradient if stand_in is function else self.inputs.restricted(function, gradient)


class Operation:
    """It depends on `inputs`, and on the values that the script's constants have now."""

    def __init__(
        self,
        replayer: Callable[[], Replayer],
        inputs: Sequence[fd.Function],
        constants: Iterable[fd.Constant],
    ) -> None:
        self._replayer, self._inputs, self._constants = replayer, inputs, backend.constant_values(constants)

    def _values(self, functions: Sequence[fd.Function]) -> dict[object, object]:
        """The inputs come last among the block's `functions`."""
        return self._constants | dict(zip(self._inputs[::-1], functions[::-1], strict=False))

    def _gradients(self, wanted: Sequence[bool]) -> list[fd.Cofunction | None]:
        pairs = zip(self._inputs, wanted[len(wanted) - len(self._inputs) :], strict=True)
        return [self._replayer().gradient(function) if is_wanted else None for function, is_wanted in pairs]


class Start(Operation):
    """Makes the initial state from the inputs."""

    def __str__(self) -> str:
        return "initial state"

    def replay(self, _: None, functions: Sequence[fd.Function]) -> tuple[Outcome, list[np.ndarray]]:
        with (replayer := self._replayer()).given(self._values(functions)):
            return Outcome(replayer.start().state), replayer.visible_values()

    def pull_back(
        self,
        _: None,
        functions: Sequence[fd.Function],
        __: object,
        seeds: backend.Seeds,
        wanted: Sequence[bool],
    ) -> tuple[backend.ByState, list[fd.Cofunction | None]]:
        with (replayer := self._replayer()).given(self._values(functions), is_adjoint=True):
            state, entries, obstacle = replayer.start()
            uses = (
                replayer.inputs.uses[f]
                for f, is_wanted in zip(self._inputs, wanted, strict=True)
                if is_wanted
            )
            if obstacle and any("level_set" in names for names in uses):
                raise InputError(limits.refusal(obstacle, 0.0, 0.0))
            by_state = ends.pull_back_visible(replayer.context, state, seeds.functions)
            by_state += seeds.state
            ends.pull_back_start(replayer.context, entries, by_state)
            return backend.ByState(), self._gradients(wanted)


class Step(Operation):
    """Takes the last state, with a script's edits of its functions, to the next. It keeps its own length.

    `start` serves as the last state if that is not on the tape.
    """

    def __init__(
        self, advance: Advance, start: State | None, times: tuple[float, float], *others: Any
    ) -> None:
        super().__init__(*others)
        self._advance, self._start, self._times = advance, start, times

    def __str__(self) -> str:
        return "step from t = {:.6g} to {:.6g}".format(*self._times)

    def _taken(self, last: Outcome | None, functions: Sequence[fd.Function]) -> Outcome:
        replayer, state = self._replayer(), last.state if last else self._start
        assert state and state.clock.time == self._times[0], "the tape has lost the state before a step"
        replayer.live.load(state)
        for own, edited in zip(ends.editable(replayer.live), functions, strict=False):
            backend.assign_with_halo(own, backend.read(edited))
        return replayer.step(replayer.live.store_edits(state), self._advance)

    def replay(
        self, last: Outcome | None, functions: Sequence[fd.Function]
    ) -> tuple[Outcome, list[np.ndarray]]:
        with (replayer := self._replayer()).given(self._values(functions)):
            return self._taken(last, functions), replayer.visible_values()

    def pull_back(
        self,
        last: Outcome | None,
        functions: Sequence[fd.Function],
        outcome: Outcome | None,
        seeds: backend.Seeds,
        wanted: Sequence[bool],
    ) -> tuple[backend.ByState, list[fd.Cofunction | None]]:
        with (replayer := self._replayer()).given(self._values(functions), is_adjoint=True):
            state, entries, obstacle = outcome or self._taken(last, functions)
            if obstacle:
                raise InputError(limits.refusal(obstacle, *self._times))
            by_state = ends.pull_back_visible(replayer.context, state, seeds.functions)
            by_state += seeds.state
            by_state = replayer.adjoint.pull_back(entries, by_state)
            edits = zip(
                ends.editable(replayer.live), ends.pull_back_edits(replayer.context, by_state), strict=True
            )
            spaces = [(function.function_space(), shares) for function, shares in edits]
            by_edits = [
                backend.cofunction(V, [backend.reduce_halo(V, shares, MPI.SUM)]) for V, shares in spaces
            ]
            return by_state, [*by_edits, *self._gradients(wanted)]
