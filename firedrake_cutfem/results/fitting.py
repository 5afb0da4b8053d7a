"""Least squares for a few constants of a model that is dear, a little noisy, and may fail."""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple, Protocol

import numpy as np
from scipy.optimize import least_squares

from ..support.errors import SimulationError
from .measured import Measured

#: An oscillation whose phase is far off at the end has false minima. So these early shares come first.
EARLY_SHARES = (1 / 8, 1 / 4, 1 / 2)
#: A misfit below this share of the data's spread is near enough for the whole record to be fitted at once.
NEAR = 0.5
#: An early part may say little about a constant. Doubling that costs as much as this share of misfit.
RELUCTANCE = 0.05
#: A difference changes a constant by a share in the first range, and the model by one of the data's spread
#: in the second.
DIFFERENCES, CHANGES = (1e-3, 1e-1), (1e-2, 1e-1)
FIRST_DIFFERENCE = 3e-2
#: The fit ends once the next step would be below these shares of the constants, or of their errors.
LEAST_STEP, LEAST_SHARE_OF_ERROR = 1e-4, 0.3
#: The model's noise may hide the gain of a step below this share of the constants.
SMALL_STEP = 1e-2
MOST_TRIALS, MOST_ROUNDS = 40, 10


class Model(Protocol):
    """Its arrays have an entry for each of the first `count` measured values."""

    def predict(self, values: np.ndarray, count: int) -> np.ndarray | None:
        """None if the run fails."""

    def difference(self, values: np.ndarray, count: int) -> np.ndarray | None:
        """The same for values near those of the last prediction, with its steps in time."""

    def gradient(self, weights: np.ndarray) -> np.ndarray | None:
        """That of the last prediction's weighted sum by the constants, if it is cheaper than differences."""


class Fit(NamedTuple):
    values: np.ndarray
    #: One standard deviation, from the scatter of the data about the fit.
    uncertainties: np.ndarray
    predicted: np.ndarray
    has_converged: bool


class _Point(NamedTuple):
    values: np.ndarray
    predicted: np.ndarray
    jacobian: np.ndarray
    #: Whether the Jacobian comes from differences at these very values.
    is_exact: bool


class _Converged(Exception):
    pass


class _Stalled(Exception):
    pass


def column_means(data: Measured, values: np.ndarray) -> np.ndarray:
    """For each of the data's values, the mean of `values` in its column."""
    return (np.bincount(data.columns, values) / np.bincount(data.columns))[data.columns]


def persistence(data: Measured, residuals: np.ndarray) -> np.ndarray:
    """For each value, the correlation of its column's successive residuals. It is zero for pure noise."""
    correlations = np.zeros(len(data.names))
    for k in range(len(data.names)):
        its = residuals[data.columns == k]
        correlations[k] = its[1:] @ its[:-1] / (its @ its or 1.0)
    return correlations.clip(0)[data.columns]


def repetition(data: Measured, residuals: np.ndarray) -> np.ndarray:
    """For each value, how many of its column's count as one, since their misfit persists."""
    correlations = persistence(data, residuals).clip(max=1 - 2 / max(len(residuals), 2))
    return (1 + correlations) / (1 - correlations)


class Fitter:
    """`spreads` are the units of the misfits. `report` hears of each trial: its values, end and misfit."""

    def __init__(
        self,
        model: Model,
        data: Measured,
        spreads: np.ndarray,
        report: Callable[[np.ndarray, float, float], None],
    ) -> None:
        self._model, self._data, self._report = model, data, report
        self._spreads = self._weighing = spreads

    def fit(self, start: np.ndarray, predicted: np.ndarray) -> Fit:
        """From the model's last prediction, which is for the whole record."""
        data, self._shares = self._data, np.full(len(start), FIRST_DIFFERENCE)
        self._last: tuple[np.ndarray, np.ndarray | None] = start, predicted
        self._point = _Point(start, predicted, np.empty((0, 0)), False)
        self._report(start, data.times[-1], self._misfit(predicted))
        ends = data.times[0] + np.array(EARLY_SHARES) * np.ptp(data.times)
        counts = [count for count in np.searchsorted(data.times, ends, "right") if count >= 4 * len(start)]
        are_near = [self._misfit(predicted[:count]) < NEAR for count in (*counts, len(predicted))]
        for count in counts[max(np.flatnonzero(are_near), default=0) :]:
            self._minimise(int(count))
        for _ in range(MOST_ROUNDS):
            has_converged, before = self._minimise(len(predicted)), self._weighing
            # Each column counts by how well it can be matched, as the likelihood has it.
            scatter = np.sqrt(column_means(data, (self._point.predicted - data.values) ** 2))
            self._weighing = np.maximum(scatter, LEAST_STEP * self._spreads)
            if self._point.is_exact and np.ptp(np.log(self._weighing / before)) < 0.2:
                break
        self._weighing = before
        return Fit(self._point.values, self._uncertainties(), self._point.predicted, has_converged)

    def _misfit(self, predicted: np.ndarray) -> float:
        count = len(predicted)
        return float(np.sqrt(np.mean(((predicted - self._data.values[:count]) / self._spreads[:count]) ** 2)))

    def _predict(self, values: np.ndarray, count: int) -> np.ndarray | None:
        known, predicted = self._last
        if not (np.array_equal(values, known) and predicted is not None and len(predicted) >= count):
            self._last = values, predicted = values, self._model.predict(values, count)
            self._report(
                values, self._data.times[count - 1], np.nan if predicted is None else self._misfit(predicted)
            )
        return None if predicted is None else predicted[:count]

    def _column(self, values: np.ndarray, predicted: np.ndarray, k: int) -> np.ndarray:
        """One of the Jacobian. If the run fails, the difference is taken the other way, and then shorter."""
        # The model's own jumps are part of the misfit, so a change beyond that is not lost in them.
        wanted = np.clip(2 * self._misfit(predicted), *CHANGES)
        for factor in (1, -1, 1e-2, -1e-2):
            change = factor * self._shares[k] * (abs(values[k]) or 1.0)
            moved = self._model.difference(values + change * (np.arange(len(values)) == k), len(predicted))
            if moved is not None:
                effect = np.sqrt(np.mean(((moved - predicted) / self._spreads[: len(moved)]) ** 2))
                self._shares[k] = np.clip(
                    abs(factor) * self._shares[k] * wanted / (effect or 1e-100), *DIFFERENCES
                )
                return (moved - predicted) / change
        raise SimulationError(f"the run fails for the least change of its constant number {k + 1}")

    def _linearise(
        self, values: np.ndarray, predicted: np.ndarray, weights: np.ndarray, may_update: bool
    ) -> None:
        """An adjoint's gradient corrects the last Jacobian, as in the adjoint Broyden method."""
        old, residuals = self._point, weights * (predicted - self._data.values[: len(predicted)])
        if np.array_equal(values, old.values) and len(old.jacobian) == len(predicted) and old.is_exact:
            return
        if may_update and (gradient := self._model.gradient(weights * residuals)) is not None:
            step, sizes = values - old.values, np.where(values, abs(values), 1.0)
            direction = step / sizes**2 / np.sum((step / sizes) ** 2)
            jacobian = old.jacobian + np.outer(predicted - old.predicted - old.jacobian @ step, direction)
            error = gradient - (weights * residuals) @ jacobian
            jacobian += np.outer(residuals / weights, error) / (residuals @ residuals or 1.0)
            self._point = _Point(values, predicted, jacobian, False)
            return
        columns = [self._column(values, predicted, k) for k in range(len(values))]
        self._point = _Point(values, predicted, np.column_stack(columns), True)

    def _minimise(self, count: int) -> bool:
        """Fit the first `count` values, from the present point on. Returns whether that has converged."""
        start, is_early = self._point.values, count < len(self._data.values)
        sizes, weights = np.where(start, abs(start), 1.0), 1 / (self._weighing[:count] * np.sqrt(count))
        self._is_blocked = False
        reluctance = RELUCTANCE * is_early * np.eye(len(start))

        # SciPy's first step is as long as the first x, so it changes the constants by half at most.
        def values_at(x: np.ndarray) -> np.ndarray:
            return start + (x - first) * sizes

        def residuals(x: np.ndarray) -> np.ndarray:
            predicted = self._predict(values_at(x), count)
            self._is_blocked |= predicted is None
            misses = np.inf if predicted is None else predicted - self._data.values[:count]
            return np.append(weights * misses, reluctance @ (x - first))

        def jacobian(x: np.ndarray) -> np.ndarray:
            if (predicted := self._predict(values_at(x), count)) is None:
                raise SimulationError("the run fails with constants that have suited the record's early part")
            self._linearise(values_at(x), predicted, weights, may_update=not np.array_equal(x, first))
            matrix = np.vstack([weights[:, None] * self._point.jacobian * sizes, reluctance])
            misses = residuals(x)
            step = np.linalg.lstsq(matrix, misses)[0]
            gain, self._gap = np.sum((matrix @ step) ** 2), abs(step).max()
            in_errors = matrix * np.sqrt(max(count - len(x), 1) / (misses @ misses or 1.0))
            self._errors, self._linearised = np.linalg.norm(in_errors @ step), (x.copy(), in_errors)
            is_enough = gain < RELUCTANCE**2 if is_early else self._errors < LEAST_SHARE_OF_ERROR
            if is_enough or self._gap < LEAST_STEP:
                raise _Converged
            return matrix

        def trial(x: np.ndarray) -> np.ndarray:
            """A step that has shrunk to a fraction of the uncertainty is not worth a run."""
            if not np.array_equal(x, first):
                step, in_errors = x - self._linearised[0], self._linearised[1]
                if abs(step).max() < SMALL_STEP and np.linalg.norm(in_errors @ step) < LEAST_SHARE_OF_ERROR:
                    raise _Stalled
            return residuals(x)

        first = np.full(len(start), 0.5 / np.sqrt(len(start)))
        tolerances = {"ftol": None, "gtol": None, "xtol": LEAST_STEP}
        try:
            if np.isfinite(residuals(first)).all():
                with suppress(_Stalled):
                    least_squares(trial, first, jacobian, x_scale=1.0, max_nfev=MOST_TRIALS, **tolerances)
            else:
                jacobian(first)
        except _Converged:
            return True
        return self._is_stalled_by_noise(count)

    def _is_stalled_by_noise(self, count: int) -> bool:
        """Whether the minimum is a small step away, or a few uncertainties and not behind runs that fail."""
        misses = self._point.predicted - self._data.values[:count]
        repeats = 1.0 if self._is_blocked else repetition(self._data.some(np.arange(count)), misses).mean()
        return bool(self._errors < 3 * np.sqrt(repeats) or self._gap < SMALL_STEP)

    def _uncertainties(self) -> np.ndarray:
        data, (values, predicted, jacobian, _) = self._data, self._point
        residuals, freedom = (predicted - data.values) / self._weighing, len(predicted) - len(values)
        if freedom <= 0:
            return np.full(len(values), np.nan)
        variances = column_means(data, residuals**2) * repetition(data, residuals) * len(predicted) / freedom
        matrix = jacobian / self._weighing[:, None]
        norms = np.linalg.norm(matrix, axis=0)
        left, singular, right = np.linalg.svd(matrix / np.where(norms, norms, 1.0), full_matrices=False)
        inverse = right.T / singular.clip(1e-12) @ left.T
        errors = np.sqrt(inverse**2 @ variances) / np.where(norms, norms, 1.0)
        return np.where(norms > 0, errors, np.inf)
