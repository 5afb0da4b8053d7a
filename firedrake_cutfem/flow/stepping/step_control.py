"""The sizes of a run's steps, and when the run ends."""

from dataclasses import dataclass, field
from math import floor, inf
from typing import Literal

from ...cut.mesh.meshes import global_max
from ...support.errors import InputError
from ...support.validation import is_positive, make_fields_plain
from ..fields import SlabFields
from ..live import LiveState
from ..state import State
from ..subdomains import in_own_fluid
from .automatic import GROWTH, AutomaticSteps
from .fixed_point import CouplingTarget
from .stepper import Stepper

#: Below the first multiple of `steady_tolerance`, the coupling's error may cause a speed of the second.
NEARLY_STEADY, NOISE_SHARE = 100.0, 0.1


def rounded(time: float) -> float:
    """Keeps times such as 0.3 from showing the errors of their sum."""
    return float(f"{time:.15g}")


@dataclass(frozen=True)
class StepControl:
    """Takes the arguments of `Simulation.run`. What it must remember is in the state's clock."""

    end: float
    step: float | Literal["auto"]
    output_every: float | None = None
    steady_tolerance: float | None = None
    automatic: AutomaticSteps = field(default_factory=AutomaticSteps)

    def __post_init__(self) -> None:
        make_fields_plain(self)
        if self.step != "auto" and not is_positive(self.step):
            raise InputError(f"the step must be a positive number or 'auto', not {self.step!r}")

    def has_ended(self, state: State) -> bool:
        return not self.end - state.clock.time > 1e-12 * abs(self.end)

    def expected_step(self, state: State) -> float:
        """The next step is no longer than this, unless it is a run's first automatic one."""
        return GROWTH * state.clock.proposed_step if self.step == "auto" else self.step

    def next_state(self, stepper: Stepper, state: State) -> State:
        time = state.clock.time
        if self.step == "auto":
            return self.automatic.next_state(self._advance, stepper, state, self._next_stop(time), self.end)
        if self.end - time < self.step * (1 + 1e-6):
            return self._advance(stepper, state, self.end, self.end - time)
        return self._advance(stepper, state, rounded(time + self.step), self.step)

    def is_steady(self, live: LiveState, before: State, now: State) -> bool:
        """`now` is the state that `next_state` has just made from `before`."""
        if self.steady_tolerance is None:
            return False
        discretisation, speed = now.discretisation, now.numbers["displacement"] / now.clock.last_step
        if live.transported:  # A change of the whole counts like a crossing of the domain.
            speed = max(speed, now.numbers["carried_change"] * discretisation.extent / now.clock.last_step)
        if discretisation.problem.inertia:
            new, old = (SlabFields.of(state).velocities(live.basis.at(1.0)) for state in (now, before))
            change = in_own_fluid(
                live.cut, discretisation.velocity_space, {side: new[side] - old[side] for side in new}
            )
            speed = max(speed, global_max(abs(change), discretisation.comm))
        return speed <= self.steady_tolerance

    def _advance(
        self, stepper: Stepper, state: State, end: float, size: float, on_average: bool = False
    ) -> State:
        # A contact line that passes a vertex needs a second try. If that diverges, only an automatic step
        # can be taken again.
        target = CouplingTarget(on_average, patience=2 if self.step == "auto" else 1)
        if self.steady_tolerance is None:
            return stepper.advance(state, end, size, target)
        # What the coupling leaves unconverged moves the interface too, and would keep it from settling.
        last_speed = state.numbers.get("displacement", inf) / (state.clock.last_step or size)
        is_near = last_speed < NEARLY_STEADY * self.steady_tolerance
        distance = NOISE_SHARE * self.steady_tolerance * size if is_near else inf
        return stepper.advance(state, end, size, target._replace(distance=distance, is_settling=True))

    def _next_stop(self, time: float) -> float:
        every = self.output_every
        stop = (floor(time / every + 1e-9) + 1) * every if every else self.end
        return self.end if stop > self.end * (1 - 1e-9) else rounded(stop)
