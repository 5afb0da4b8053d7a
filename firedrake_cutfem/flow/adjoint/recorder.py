"""Puts a simulation's start and its steps on the tape, or else says why it cannot."""

import warnings
from collections.abc import Callable
from functools import partial

import firedrake as fd
import numpy as np
from pyadjoint import get_working_tape, stop_annotating

from ... import backend
from ...cut.mesh.meshes import global_max
from ...solvers.options import SolverOptions
from ...support.timing import timed
from ..diagnostics.columns import Row
from ..live import LiveState
from ..state import State
from ..stepping.stepper import Advance, Stepper
from . import ends, limits
from .readings import Measure, Readings
from .replay import Outcome, Replayer, Start, Step

UNSEEN_EDIT = (
    "a control reaches a simulation whose velocity or level set has changed without the tape's knowledge; "
    "change them with assign or interpolate while annotating"
)
UNTAPED_START = (
    "a control reaches the initial level set or velocity of a Simulation that was made off the tape; "
    "call continue_annotation() first"
)


class Recorder:
    """For the state that `live` holds on one mesh. Every method is collective.

    A step without a derivative runs as it would without the tape, and fails the gradient that needs it.
    """

    def __init__(self, live: LiveState, options: SolverOptions) -> None:
        self.live, self._options, self._inputs = live, options, live.discretisation.inputs
        self._first = live.state
        self._replayer: Replayer | None = None
        self._state, self._has_warned, self._refusal = backend.TapedState(), False, ""
        self._shown: list[tuple[object, np.ndarray]] = []
        self.obstacle = limits.obstacle_in_problem(live.discretisation)

    def replayer(self) -> Replayer:
        """That of the first mesh, on which all taped steps are."""
        if self._replayer is None:
            with stop_annotating(), self._options.inserted(), timed("SetUp"):
                self._replayer = Replayer(self._first, self._options)
        return self._replayer

    def _inputs_in(self, is_chosen: Callable[[set[str]], object]) -> list[fd.Function]:
        return [function for function, names in self._inputs.uses.items() if is_chosen(names)]

    def _finish(self, block: backend.OperationBlock, outcome: Outcome) -> None:
        block.finish(self._state, outcome, ends.visible(self.live))
        self._shown = [(f.block_variable, backend.read(f).copy()) for f in ends.editable(self.live)]

    def record_start(self) -> None:
        inputs, live = self._inputs_in(bool), self.live
        if self.obstacle:
            backend.refuse(limits.refusal(self.obstacle, 0.0, 0.0), inputs, ends.visible(live))
            return
        start = Start(self.replayer, inputs, self._inputs.constants.values())
        self._finish(backend.OperationBlock(start, None, inputs), Outcome(live.state))

    def _note_untaped_past(self, state: State) -> None:
        """Guard against what has changed, or has been decided, where the tape could not see it."""
        comm, functions = self.live.discretisation.comm, ends.editable(self.live)
        if self._state.is_on_tape():
            for function, (variable, values) in zip(functions, self._shown, strict=True):
                if function.block_variable is variable and global_max(backend.read(function) != values, comm):
                    backend.refuse(UNSEEN_EDIT, [function], [function])
            return
        if not state.clock.steps and (initial := self._inputs_in(limits.INITIAL_FIELDS.intersection)):
            backend.refuse(UNTAPED_START, initial)

    def take_step(
        self, live: LiveState, state: State, advance: Advance, make_stepper: Callable[[], Stepper]
    ) -> State:
        """Advance from `state`, which `live` holds, on the tape. `live` then holds the result."""
        if live is self.live and not self.obstacle:
            return self._record_step(state, advance)
        # A step without a derivative is a plain one, whose results stay as they are in a replay.
        self.obstacle = self.obstacle or "a change of mesh"
        sources = [*self.functions(), *self._inputs_in(bool)]
        backend.keep_values(sources)
        self.live, self._inputs = live, live.discretisation.inputs
        with stop_annotating():
            after = advance(make_stepper(), state)
        self._refusal = self._refusal or limits.refusal(self.obstacle, state.clock.time, after.clock.time)
        backend.refuse(self._refusal, [*sources, *self._inputs_in(bool)], self.functions())
        self._warn(self._refusal)
        return after

    def stepper(self, make_stepper: Callable[[], Stepper]) -> Stepper:
        """The one that has taken the last step."""
        return make_stepper() if self.obstacle else self.replayer().stepper

    def _record_step(self, state: State, advance: Advance) -> State:
        live, replayer, has_past = self.live, self.replayer(), self._state.is_on_tape()
        with stop_annotating():
            replayer.follow_inputs()
            outcome = replayer.step(state, advance)
        self._note_untaped_past(state)
        if switches := self._inputs_in(limits.SWITCHES.intersection):
            backend.refuse(
                f"the adjoint has no derivative by {' or '.join(sorted(limits.SWITCHES))}", switches
            )
        inputs, times = (
            self._inputs_in(lambda names: names - limits.INITIAL_FIELDS),
            (state.clock.time, outcome.state.clock.time),
        )
        start, constants = None if has_past else state, self._inputs.constants.values()
        step = Step(replayer.stepper.again, start, times, self.replayer, inputs, constants)
        block = backend.OperationBlock(
            step, self._state if has_past else None, [*ends.editable(live), *inputs]
        )
        with stop_annotating():
            live.load(outcome.state)
        self._finish(block, outcome)
        if outcome.obstacle:
            self._warn(limits.refusal(outcome.obstacle, *times))
        return outcome.state

    def readings(self, row: Row, measure: Measure) -> Row:
        """The present `row`, which `measure` gives, with numbers that a functional may hold."""
        if not self._state.is_on_tape() or self.obstacle:
            return row
        state, inputs = self.live.state, self._inputs_in(lambda names: names - limits.INITIAL_FIELDS)
        has_edited = state.fields is not self._state.value.state.fields
        readings = Readings(
            state.clock.time, has_edited, self.replayer, inputs, self._inputs.constants.values()
        )
        variables = [each.block_variable for each in (self._state, *inputs)]
        for variable in variables:
            variable.save_output(overwrite=False)
        return readings.on_tape(row, measure, partial(backend.Source, get_working_tape(), variables))

    def functions(self) -> list[fd.Function]:
        return list(dict.fromkeys([*ends.visible(self.live), *self.live.flow.solved.values()]))

    def leave_tape(self) -> None:
        """Before the state changes off the tape."""
        self._state.leave_tape()
        backend.forget_history(self.functions())

    def _warn(self, message: str) -> None:
        if self._inputs.uses and not self._has_warned:
            self._has_warned = True
            warnings.warn(message, RuntimeWarning, stacklevel=5)
