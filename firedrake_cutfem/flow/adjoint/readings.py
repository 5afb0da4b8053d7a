"""The numbers in a simulation's rows, as functionals. Those that are integrals have derivatives."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from ... import backend
from ...support.errors import InputError
from ..diagnostics.columns import AXES, Row
from ..diagnostics.energy import HELD
from ..diagnostics.measurements import GivenIntegral
from ..live import LiveState
from ..state import State
from ..subdomains import INNER
from . import ends
from .context import Context
from .replay import Operation

#: Gives a row of the state that a `LiveState` holds.
Measure = Callable[[LiveState, State], Row]
LOST = "under a checkpoint schedule, use a simulation's row within the timestep that has made it"


def _by_inner_integrals(live: LiveState, name: str, row: Row) -> np.ndarray | None:
    """The derivatives of a column of diagnostics.csv by the sums of `InnerIntegrals`, if it has any."""
    discretisation, symmetry, integrals = (
        live.discretisation,
        live.diagnostics.symmetry,
        live.diagnostics.integrals,
    )
    volume, area = row["volume"] / symmetry.copies, row["area"] / symmetry.copies
    slopes, (quantity, _, axis) = np.zeros(integrals.width), name.partition("_")
    if name in ("volume", "area"):
        slopes[0 if name == "volume" else -2] = symmetry.copies
    elif not (volume > 0 and area > 0):
        return None
    elif name in ("circularity", "sphericity"):
        slopes[[0, -2]] = (1 / 2 if name == "circularity" else 2 / 3) * row[name] / volume, -row[name] / area
    elif name == "pressure_jump":
        slopes[-2:] = -row[name] / area, 1 / area
    elif quantity in ("centroid", "velocity"):
        k, is_centroid = AXES.index(axis), quantity == "centroid"
        if (k in np.flatnonzero(integrals.periods)) if is_centroid else discretisation.problem.void is INNER:
            return None
        if k not in [plane.axis for plane in symmetry.planes + symmetry.of_revolution]:
            slopes[[0, 1 + k + discretisation.dimension * (not is_centroid)]] = (
                -row[name] / volume,
                1 / volume,
            )
    else:
        return None
    return slopes


def _pull_back_column(context: Context, name: str, row: Row, seed: float) -> bool:
    """Returns whether the column has a derivative."""
    live = context.live
    if name in HELD and "energy_residual" in row:
        if form := live.energy.functionals[HELD.index(name)].form:
            context.pull_back_integral(form, seed * live.diagnostics.symmetry.copies)
    elif "max_speed" in row:
        if (slopes := _by_inner_integrals(live, name, row)) is None:
            return False
        context.gradient(live.diagnostics.integrals.form).add(
            np.tile(seed * slopes, (len(live.cut.cells), 1))
        )
    elif isinstance(meter := live.diagnostics.meters.get(name, (None, None))[1], GivenIntegral):
        if meter.holds_functions or meter.functional.form is None:
            return False
        context.pull_back_integral(meter.functional.form, seed)
    else:
        return False
    return True


class Readings(Operation):
    """The rows of the state at `time`. One that a script `has_edited` since is not the tape's."""

    def __init__(self, time: float, has_edited: bool, *others: Any) -> None:
        super().__init__(*others)
        self._time, self._has_edited = time, has_edited

    def on_tape(self, row: Row, measure: Measure, source: Callable[..., backend.Source]) -> Row:
        """`row`, which `measure` gives, with numbers that a functional may hold."""
        return {
            name: backend.Reading(
                value, source(partial(self._replay, measure, name), partial(self._pull_back, measure, name))
            )
            if isinstance(value, float)
            else value
            for name, value in row.items()
        }

    def _measured(self, measure: Measure, inputs: Sequence[Any]) -> Row:
        live, state = self._replayer().live, inputs[0].value.state
        if state.clock.time != self._time:
            raise InputError(LOST)
        if self._has_edited:
            raise InputError(
                "a functional cannot use a row between an edit of the simulation and its next step"
            )
        live.load(state)
        return measure(live, state)

    def _replay(self, measure: Measure, name: str, inputs: Sequence[Any]) -> float:
        with self._replayer().given(self._values(inputs)):
            return self._measured(measure, inputs).get(name, np.nan)

    def _pull_back(
        self, measure: Measure, name: str, inputs: Sequence[Any], seed: float, wanted: Sequence[bool]
    ) -> list[Any]:
        with (replayer := self._replayer()).given(self._values(inputs), is_adjoint=True):
            if not _pull_back_column(replayer.context, name, self._measured(measure, inputs), seed):
                raise InputError(
                    f"the adjoint has no derivative of the column '{name}', at t = {self._time:.6g}; "
                    "assemble the functional over simulation.cut, or make the value a constant with float()"
                )
            return [ends.by_loaded_state(replayer.context, has_pressure=True), *self._gradients(wanted)]
