"""Steps that follow the solution's error."""

from dataclasses import dataclass
from math import inf, isfinite, sqrt
from typing import Protocol

import numpy as np

from ...support.errors import InputError, MaterialError, SimulationError
from ...support.validation import check_positive, make_fields_plain
from ..fields import SlabFields
from ..state import State
from .step_size import StepLimits, even_step
from .stepper import Stepper

TOLERANCE = 5e-3
#: The tolerance suits errors that add up over this many steps. Where viscosity damps them sooner they may
#: be larger, but at most by the second factor, since a step's own error shows in its velocities.
MEMORY, MOST_ALLOWANCE = 100.0, 4.0
#: The range of a step over the one before.
SHRINKAGE, GROWTH = 0.5, 1.5
MAX_RETRIES = 8
#: A law that leaves its range in this share of the longest step does so in truth.
HOPELESS = 0.02
#: A step with this many times the tolerated error is taken again. With the second number it has blown up,
#: and is taken again even below the mesh's time scale.
REJECTED, BLOWN_UP = 8.0, 40.0
#: A flow slower than this many cells in the mesh's time scale counts as rest, whose noise needs no steps.
LEAST_MOTION = 0.02
#: An interface that is mispredicted by this many cells somewhere has a feature below the mesh size.
ROUGH = 0.01
#: This share of the mesh's time scale is the shortest step that the error of a smooth flow can ask for.
SMOOTH_SHARE = 0.03
#: A run crawls if this many steps stay below these shares of its longest step and of its whole length.
CRAWLING_STEPS, SHARE_OF_LONGEST, SHARE_OF_RUN = 100, 1e-3, 1e-5


class Advance(Protocol):
    def __call__(
        self, stepper: Stepper, state: State, end: float, size: float, on_average: bool
    ) -> State: ...


def _allowance(before: State, now: State) -> float:
    """How many times larger the velocity's error may be, because it is damped as fast as the energy is."""
    dissipated = max(now.numbers["dissipated"] - before.numbers["dissipated"], 0.0)
    held = max(state.numbers["kinetic_energy"] for state in (before, now))
    return min(sqrt(1 + MEMORY * dissipated / held), MOST_ALLOWANCE) if held > 0 else MOST_ALLOWANCE


@dataclass(frozen=True)
class AutomaticSteps:
    """What it must remember is in the state. Every method is collective."""

    tolerance: float | None = None
    min_step: float | None = None
    max_step: float | None = None

    def __post_init__(self) -> None:
        make_fields_plain(self)
        for name, value in vars(self).items():
            if value is not None:
                check_positive(name, value)
        if (self.min_step or 0.0) > (self.max_step or inf):
            raise InputError(f"min_step, {self.min_step:g}, is larger than max_step, {self.max_step:g}")

    def next_state(self, advance: Advance, stepper: Stepper, state: State, stop: float, end: float) -> State:
        """One step towards `stop`, in a run that goes on to `end`."""
        stepper.live.load(state)
        limits, time = stepper.live.step_limits(), state.clock.time
        wanted = min(self._proposal(state, limits, stop - time), limits.longest, self.max_step or inf, end)
        if not state.clock.steps:
            wanted = max(wanted, self.min_step or 0.0)
        cause, retries_left = "", MAX_RETRIES
        while True:
            self._check_progress(stepper, state, wanted, end, cause)
            size = even_step(wanted, stop - time)
            arrival = stop if size == stop - time else time + size
            try:
                new = advance(stepper, state, arrival, size, on_average=size <= limits.rippling)
            except SimulationError as error:
                is_short = size < HOPELESS * state.clock.longest_step
                if not retries_left or (is_short and isinstance(error, MaterialError)):
                    raise
                wanted, cause = size / 3, str(error)
            else:
                new = self._judged(stepper, state, new.with_clock(proposed_step=wanted), limits, end)
                shorter, is_wrong = self._by_error(new, limits), self._excess(new) > REJECTED
                if new.clock.error > BLOWN_UP * max(self.tolerance or 0.0, TOLERANCE):
                    shorter = max(size / 3, limits.mesh_scale / 10)
                if not (is_wrong and state.clock.steps and retries_left and shorter < size / 2):
                    return new
                wanted, cause = max(shorter, size / 10), ""
            retries_left -= 1

    def _excess(self, state: State) -> float:
        return max(state.clock.error, 1e-100) / (self.tolerance or TOLERANCE)

    def _by_error(self, state: State, limits: StepLimits) -> float:
        """The step that would have had the tolerated error, unless the mesh cannot show what causes it."""
        order = state.discretisation.method.time_degree + 1
        step = 0.9 * state.clock.last_step * self._excess(state) ** (-1 / max(order, 2))
        shortest = limits.mesh_scale * np.clip(state.clock.prediction_error / ROUGH, SMOOTH_SHARE, 1)
        shortest *= min((self.tolerance or TOLERANCE) / TOLERANCE, 1) ** 0.5
        return max(step, shortest) if isfinite(shortest) else step

    def _proposal(self, state: State, limits: StepLimits, remaining: float) -> float:
        if not (previous := state.clock.proposed_step):
            first = min(limits.mesh_scale, limits.crossing / 4, remaining / (1 if state.clock.steps else 100))
            return max(first, self.min_step or 0.0)
        # A cut that passes a vertex gives one step a large error, so only half of a fall is followed.
        ratio = self._by_error(state, limits) / previous
        return previous * float(np.clip(max(ratio, min(ratio, 1) ** 0.5), SHRINKAGE, GROWTH))

    def _judged(self, stepper: Stepper, before: State, now: State, limits: StepLimits, end: float) -> State:
        """`now` with its error, and with the run's record."""
        errors, clock, step = stepper.errors, now.clock, now.clock.proposed_step
        peak = max(clock.peak_flow, errors.size(now))
        at_rest = (
            LEAST_MOTION * stepper.live.scales.node_spacing() / limits.mesh_scale * errors.of_unit_speed()
        )
        # An impulsive start is no error. Without a slope in time, the jump is the change and not its error.
        jump = errors.jump(before, now) / (max(peak, at_rest) or 1.0) if before.clock.steps else 0.0
        jump **= 1 if now.discretisation.method.time_degree else 2
        # What a contact line dissipates is local, and damps no error elsewhere.
        jump /= 1.0 if stepper.live.interface.touches_wall() else _allowance(before, now)
        longest = max(clock.longest_step, clock.last_step)
        is_short = (
            step < min(SHARE_OF_LONGEST * longest, SHARE_OF_RUN * end)
            or step < SMOOTH_SHARE * min(limits.mesh_scale, longest) / 10
        )
        return now.with_clock(
            error=max(jump, clock.error),
            peak_flow=peak,
            longest_step=longest,
            short_steps=max(clock.short_steps + (1 if is_short else -1), 0),
        )

    def _check_progress(self, stepper: Stepper, state: State, wanted: float, end: float, cause: str) -> None:
        if wanted < (self.min_step or 1e-13 * end):
            problem = f"it needs a step of {wanted:.3g}, " + (
                f"below min_step = {self.min_step:g}" if self.min_step else "which is lost in round-off"
            )
        elif self.min_step is None and state.clock.short_steps >= CRAWLING_STEPS:
            problem = f"its steps have sunk to {wanted:.3g} and stay there (set min_step to allow that)"
        else:
            return
        stepper.live.load(state)
        detail = f", since {cause}" if cause else stepper.errors.trouble(SlabFields.of(state))
        raise SimulationError(f"the run cannot advance from t = {state.clock.time:.6g}: {problem}{detail}")
