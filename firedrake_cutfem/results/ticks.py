"""Tick labels that do not overlap. Matplotlib counts on short ones, and SI units give long ones."""

from itertools import pairwise

from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

GAP_IN_PIXELS = 4


def _crowded_count(axis: Axis) -> int:
    """The number of its labels if any two are too close, and otherwise zero."""
    low, high = sorted(axis.get_view_interval())
    margin = 1e-9 * (high - low)
    places = axis.get_majorticklocs()
    shown = [
        tick.label1.get_window_extent().padded(GAP_IN_PIXELS / 2)
        for tick, place in zip(axis.get_major_ticks(len(places)), places, strict=True)
        if tick.label1.get_visible() and low - margin <= place <= high + margin
    ]
    return len(shown) * any(one.overlaps(other) for one, other in pairwise(shown))


def thin_ticks(figure: Figure) -> Figure:
    axes = [getattr(axis, f"{name}axis", None) for axis in figure.axes for name in "xyz"]
    intervals = dict.fromkeys(filter(None, axes), 10)
    for _ in range(10):
        figure.draw_without_rendering()
        if not (crowded := {axis: count for axis in intervals if (count := _crowded_count(axis))}):
            break
        for axis, count in crowded.items():
            intervals[axis] = min(intervals[axis] - 1, count - 1)
            if intervals[axis] > 0:
                axis.set_major_locator(MaxNLocator(intervals[axis], steps=[1, 2, 4, 5, 10], min_n_ticks=1))
            else:
                axis.set_ticks([axis.get_view_interval()[1]])
    return figure
