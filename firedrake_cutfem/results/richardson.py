"""A quantity's order and error from three runs, by Richardson's extrapolation.

That assumes an error of the form C(t) hᵖ. The differences between the runs must bear this out: they must
shrink at a plausible rate, have one shape over time, and shrink at the end as they do on the whole.
"""

from collections.abc import Sequence
from math import nan
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.optimize import brentq

#: A plausible order is at least the first, and exceeds the method's own by at most the second.
LEAST_ORDER, MOST_EXCESS = 0.5, 2.0
#: The order at the end is within this factor of that over all times.
ORDER_SPREAD = 1.5
#: Runs agree if they differ by less than this share of the quantity's size.
ROUND_OFF = 1e-8
#: The orders that are looked for.
ORDERS = (-10.0, 20.0)


class History(NamedTuple):
    times: np.ndarray
    values: np.ndarray


class Estimate(NamedTuple):
    """A row of convergence.csv, and the reason if `error` is NaN. All is said of the finest run."""

    #: At the end.
    value: float
    error: float
    order: float
    #: Over all times.
    largest_error: float
    #: From the next coarser run, at the end.
    difference: float
    doubt: str = ""


def observed_order(sizes: Sequence[float], fine: float, coarse: float) -> float:
    """From the differences between three runs. It is NaN unless these have one sign."""

    def excess(order: float) -> float:
        first, second = np.diff(np.power(sizes, order or 1e-9))
        return float(second / first - coarse / fine)

    return brentq(excess, *ORDERS) if fine * coarse > 0 and excess(ORDERS[0]) * excess(ORDERS[1]) < 0 else nan


def _implausibility(order: float, formal_order: float) -> str:
    if np.isnan(order):
        return "the values do not approach a limit from one side"
    if order < LEAST_ORDER:
        return "the differences do not shrink"
    return "the coarsest run is far off" if order > formal_order + MOST_EXCESS else ""


def _over_time(histories: Sequence[History], sizes: Sequence[float]) -> tuple[float, float, float]:
    """The order of the differences' norms, that of their common part, and the finer one's largest value."""
    times = histories[2].times
    times = times[times >= max(history.times[0] for history in histories)]
    fine, coarse = np.diff([CubicSpline(*history)(times) for history in histories], axis=0)
    products = [np.trapezoid(product, times) for product in (fine**2, coarse**2, fine * coarse)]
    of_norms, of_common_part = (
        observed_order(sizes, *pair) for pair in (np.sqrt(products[:2]), products[::2])
    )
    return of_norms, of_common_part, float(abs(fine).max())


def estimate(
    histories: Sequence[History], sizes: Sequence[float], formal_order: float, scale: float
) -> Estimate:
    """From three runs with cells of these `sizes`, the finest first. A history may be just the end."""
    ends = [float(history.values[-1]) for history in histories]
    fine, coarse = np.diff(ends).tolist()
    order, is_transient = observed_order(sizes, fine, coarse), min(len(times) for times, _ in histories) > 3
    whole_order, common_order, largest = (
        _over_time(histories, sizes) if is_transient else (order, order, abs(fine))
    )
    if max(largest, abs(coarse)) <= ROUND_OFF * scale:
        return Estimate(ends[0], abs(fine), nan, largest, fine)

    def extrapolated(difference: float, observed: float) -> float:
        # What shrinks faster than the method can owes that to the coarsest run, and will not go on so.
        return abs(difference) / ((sizes[1] / sizes[0]) ** min(observed, formal_order) - 1)

    doubt = _implausibility(whole_order, formal_order)
    if not doubt and not common_order >= LEAST_ORDER:
        doubt = "the differences change their shape"
    if doubt:
        return Estimate(ends[0], nan, order, nan, fine, f"not yet converging: {doubt}")
    largest_error = extrapolated(largest, whole_order)
    lower, higher = np.sort(np.minimum([order, whole_order], formal_order))
    if _implausibility(order, formal_order) or higher > ORDER_SPREAD * lower:
        doubt = f"not yet converging at the end; over time it has the order {whole_order:.2g}"
        return Estimate(ends[0], nan, order, largest_error, fine, doubt)
    error = extrapolated(fine, order)
    return Estimate(ends[0], error, order, max(largest_error, error), fine)
