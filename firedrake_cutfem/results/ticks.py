"""Tick labels that do not overlap. Matplotlib counts on short ones, and SI units give long ones."""

from math import floor, log10

import numpy as np
from matplotlib import rcParams
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullLocator

#: A little more than a digit's width, in the font's size.
CHARACTER = 0.66
MOST_INTERVALS = 6
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def text_width(text: str) -> float:
    """In inches. An estimate saves drawing the figure more than once."""
    return CHARACTER * len(text) * rcParams["font.size"] / 72


def _labels(values: np.ndarray) -> list[str]:
    """With the fewest decimals that tell the truth."""
    spacing = np.diff(values).min(initial=abs(values).max(initial=0) or 1.0)
    decimals = next((k for k in range(15) if np.allclose(values.round(k), values, 0, 1e-3 * spacing)), 15)
    return [f"{value:z.{decimals}f}".replace("-", "−") for value in values]


def _set_linear_ticks(axis: Axis, inches: float) -> None:
    low, high = sorted(axis.get_view_interval())
    # The two axes of a picture of space have the same unit.
    size = np.abs(axis.axes.axis() if axis.axes.get_aspect() == 1 else (low, high)).max()
    exponent = 0 if 0.02 <= size < 1e4 else 3 * floor(log10(size) / 3 + 1 / 3)
    for intervals in range(MOST_INTERVALS, 0, -1):
        places = MaxNLocator(intervals, steps=[1, 2, 2.5, 5, 10], min_n_ticks=1).tick_values(low, high)
        places = places[abs(2 * places - low - high) <= (high - low) * (1 + 1e-9)]
        labels = _labels(places / 10.0**exponent)
        room = text_width(max(labels, key=len, default="") + " " if axis is axis.axes.xaxis else "000")
        if np.diff(places).min(initial=np.inf) / (high - low) * inches >= room:
            break
    else:
        places, labels = places[-1:], labels[-1:]
    axis.set_ticks(places, labels)
    if exponent:
        axis.set_label_text(f"{axis.get_label_text()} (×10{str(exponent).translate(_SUPERSCRIPTS)})".strip())


def _set_logarithmic_ticks(axis: Axis, inches: float) -> None:
    low, high = sorted(axis.get_view_interval())
    powers = np.arange(floor(log10(low)), floor(log10(high)) + 1)
    places = np.outer(10.0**powers, [1] if high > 100 * low else [1, 2, 5]).ravel()
    if len(places := places[(low <= places) & (places <= high)]) < 2:
        places = np.array([low, high])
    places = places[:: int(len(places) * text_width("0000") / inches) + 1]
    axis.set_ticks(places, [f"{place:.3g}" for place in places])
    axis.set_minor_locator(NullLocator())


def thin_ticks(figure: Figure) -> Figure:
    """Give each axis as many labels as fit, and put a common power of ten in its title."""
    for axes in (found for parent in figure.axes for found in (parent, *parent.child_axes) if parent.axison):
        sizes = axes.get_position().size * figure.get_size_inches()
        for axis, inches in zip((axes.xaxis, axes.yaxis), sizes, strict=True):
            if len(axis.get_majorticklocs()):
                (_set_logarithmic_ticks if axis.get_scale() == "log" else _set_linear_ticks)(axis, inches)
    return figure
