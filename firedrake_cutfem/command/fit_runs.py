"""The runs of a fit: a case with other constants, compared at the times of the data."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
import pyadjoint
from scipy.interpolate import BSpline, make_interp_spline
from scipy.sparse.linalg import spsolve

from .. import backend
from ..case.case import Case
from ..case.tunable import Tunable, tunable
from ..flow.diagnostics.columns import Row
from ..flow.simulation import Simulation
from ..flow.size import available_memory
from ..results.measured import Measured
from ..results.quantities import is_guess_at_start
from ..solvers.option_files import Options
from ..support.errors import InputError, SimulationError
from ..support.heap import collect_cycles
from .console import say

#: A gradient takes about three runs, and gives less than differences do. From so many constants on it pays.
MANY_CONSTANTS = 8
#: What the tape holds of each unknown at each step, and the share of the memory that it may take.
TAPE_BYTES, TAPE_SHARE = 60, 0.5


def tables_of(case: Case, simulation: Simulation) -> list[Callable[[], Row]]:
    """Each gives the present row of a table."""
    output = case.tables.output
    return [
        simulation.diagnostics,
        lambda: simulation.measurements(output.gauge_ends(), case.integrals),
        lambda: simulation.probes(output.probes),
        simulation.solids,
        simulation.boundaries,
    ]


class Run(NamedTuple):
    #: For each of the data's columns, the run's times and its values then.
    curves: dict[str, tuple[np.ndarray, list[float]]]
    #: What takes each of its steps again.
    steps: list[Any]
    warnings: list[str]


@contextmanager
def _recording(tape: pyadjoint.Tape) -> Iterator[None]:
    with pyadjoint.set_working_tape(tape):
        pyadjoint.continue_annotation()
        try:
            yield
        finally:
            pyadjoint.pause_annotation()


def _spline(times: np.ndarray, values: Any) -> BSpline:
    return make_interp_spline(times, values, k=min(3, len(times) - 1), check_finite=False)


class CaseRuns:
    """A `Model` for the constants with these `names`. `tables` are the places of those that hold the data."""

    def __init__(
        self, case: Case, options: Options, names: Sequence[str], data: Measured, tables: Sequence[int]
    ) -> None:
        self._case, self._options, self._names, self._data, self._tables = case, options, names, data, tables
        self._taped: tuple[pyadjoint.Tape, Tunable] | None = None
        self._uses_adjoint = False
        #: The predictions' runs, by their constants.
        self.runs: dict[bytes, Run] = {}

    def _advance(self, case: Case, simulation: Simulation, steps: Sequence[Any] | None) -> Iterator[object]:
        time, end = case.tables.time, self._data.times[-1]
        if time.stationary or time.end is None or time.step is None:
            return case.run(simulation)
        if steps is not None:
            return map(simulation.repeat, steps)
        return simulation.run(
            max(time.end, end), time.step, output_every=case.tables.output.every, **time.controls()
        )

    def _run(self, case: Case, count: int, steps: Sequence[Any] | None = None) -> Run:
        with warnings.catch_warnings(record=True) as caught:
            simulation = case.simulation(self._options, case.adapt)
            tables, taken = [tables_of(case, simulation)[k] for k in self._tables], []

            def row() -> Row:
                return {name: value for table in reversed(tables) for name, value in table().items()}

            rows = [] if case.tables.time.stationary else [row()]
            for _ in self._advance(case, simulation, steps):
                rows.append(row())
                taken.append(simulation.last_step)
                if simulation.time >= self._data.times[count - 1] * (1 - 1e-12):
                    break
        self._size = simulation.state.numbers["unknowns"] * len(taken)
        times, curves = np.array([float(row["time"]) for row in rows]), {}
        for name in self._data.names:
            first = int(is_guess_at_start(name) and len(rows) > 1)
            curves[name] = times[first:], [row[name] for row in rows[first:]]
        return Run(curves, taken, [str(warning.message) for warning in caught])

    def _at_data(self, run: Run, count: int) -> np.ndarray:
        """A run that has become steady keeps its last values."""
        data, predicted = self._data, np.empty(count)
        for k, (name, (times, values)) in enumerate(run.curves.items()):
            is_its, numbers = data.columns[:count] == k, np.array(values, dtype=float)
            wanted, is_known = data.times[:count][is_its].clip(times[0], times[-1]), np.isfinite(numbers)
            if not (is_known.any() and (np.interp(wanted, times, is_known) > 1 - 1e-9).all()):
                raise SimulationError(f"{name} has no value at some times of the data")
            predicted[is_its] = _spline(times[is_known], numbers[is_known])(wanted)
        return predicted

    def _with_values(self, values: np.ndarray) -> Case:
        collect_cycles()  # The last run's.
        return self._case.with_constants(dict(zip(self._names, values.tolist(), strict=True)))

    def start(self, values: np.ndarray) -> np.ndarray:
        """The first prediction, for all the data. It may not fail."""
        count, self._values = len(self._data.times), values
        self._last = self.runs[values.tobytes()] = self._run(self._with_values(values), count)
        fits = TAPE_BYTES * self._size < TAPE_SHARE * available_memory(self._case.comm)
        self._uses_adjoint = len(values) >= MANY_CONSTANTS and fits and not self._case.tables.adapt.levels
        return self._at_data(self._last, count)

    def _give_up_adjoint(self, error: Exception) -> None:
        say(f"Going on with differences, since {str(error).split(';')[0]}.")
        self._uses_adjoint, self._taped = False, None

    def _run_on_tape(self, case: Case, values: np.ndarray, count: int) -> Run:
        try:
            tuned = tunable(case, dict(zip(self._names, values.tolist(), strict=True)))
        except InputError as error:
            self._give_up_adjoint(error)
            return self._run(case, count)
        self._taped = pyadjoint.Tape(), tuned
        with _recording(self._taped[0]):
            return self._run(tuned.case, count)

    def predict(self, values: np.ndarray, count: int) -> np.ndarray | None:
        self._taped, self._values = None, values
        try:
            case = self._with_values(values)
            run = self._run_on_tape(case, values, count) if self._uses_adjoint else self._run(case, count)
            predicted = self._at_data(run, count)
        except (InputError, SimulationError) as error:
            say(f"A trial has failed: {error}")
            return None
        plain = {name: (times, list(map(float, column))) for name, (times, column) in run.curves.items()}
        self._last, self.runs[values.tobytes()] = run, Run(plain, [], run.warnings)
        return predicted

    def difference(self, values: np.ndarray, count: int) -> np.ndarray | None:
        say(f"  a difference in {self._names[int(np.argmax(values != self._values))]}")
        try:
            return self._at_data(self._run(self._with_values(values), count, self._last.steps), count)
        except (InputError, SimulationError):
            return None

    def gradient(self, weights: np.ndarray) -> np.ndarray | None:
        if self._taped is None:
            return None
        (tape, tuned), data = self._taped, self._data
        terms: list[tuple[float, float]] = []
        for k, (times, values) in enumerate(self._last.curves.values()):
            is_its, spline = data.columns[: len(weights)] == k, _spline(times, 0 * times)
            at_data = spline.design_matrix(
                data.times[: len(weights)][is_its].clip(times[0], times[-1]), spline.t, spline.k
            )
            at_steps = spline.design_matrix(times, spline.t, spline.k)
            terms += zip(
                np.atleast_1d(spsolve(at_steps.T, at_data.T @ weights[is_its])).tolist(), values, strict=True
            )
        try:
            if not all(isinstance(value, pyadjoint.AdjFloat) for _, value in terms):
                raise InputError("the adjoint has no derivative of this run, or of a column of the data")
            with _recording(tape):
                functional = sum(weight * value for weight, value in terms)
            controls = list(map(pyadjoint.Control, tuned.controls))
            derivatives = pyadjoint.compute_derivative(functional, controls, tape=tape)
        except (InputError, SimulationError) as error:
            self._give_up_adjoint(error)
            return None
        return np.array([backend.read(derivative).item() for derivative in derivatives]) @ tuned.slopes
