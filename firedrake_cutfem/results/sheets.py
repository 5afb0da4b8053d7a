"""Figures of several panels. Margins of known sizes keep the labels apart, so that one drawing is enough."""

from collections.abc import Callable, Sequence
from math import ceil
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .ticks import text_width, thin_ticks

#: A user's names are shown as they are, and fonts are embedded in the way that journals ask for.
STYLE = {
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.titlepad": 8,
    "text.parse_math": False,
    "pdf.fonttype": 42,
    "legend.frameon": False,
}
#: In inches: room for the ticks and labels beside and below a panel, and for a line of text.
LEFT, BOTTOM, RIGHT, LINE = 0.95, 0.55, 0.3, 0.2
#: A legend's entry has this much besides its text.
HANDLE = 0.55
#: A line of panels is at most this wide, unless it has only one.
WIDEST = 15.5


class Panel(NamedTuple):
    """Sizes are in inches."""

    draw: Callable[[Axes], None]
    width: float
    height: float
    #: For a colour bar or a legend.
    beside: float = 0.0
    #: For a title or a legend, and the width that this needs.
    lines_above: int = 1
    width_above: float = 0.0


def legend_columns(labels: Sequence[str], inches: float) -> int:
    return int(np.clip(inches // (text_width(max(labels, key=len)) + HANDLE), 1, len(labels)))


def _column_edges(widths: list[float], across: int) -> np.ndarray:
    return np.cumsum([0, *(max(widths[k::across]) for k in range(across))])


def _panels_in_line(widths: list[float]) -> int:
    """As many as fit, in lines that are about equal."""
    count = len(widths)
    most = max((k for k in range(1, count + 1) if _column_edges(widths, k)[-1] <= WIDEST), default=1)
    return 1 if (count, most) == (3, 2) else ceil(count / ceil(count / most))


def sheet(panels: Sequence[Panel], across: int | None = None, legend: Sequence[str] = ()) -> Figure:
    """The `legend`, if any, is above all panels, and names the first lines of the first."""
    widths = [
        max(LEFT + p.width + p.beside + RIGHT, LEFT + (p.width + p.width_above) / 2 + 0.1) for p in panels
    ]
    indents = [max((p.width_above - p.width) / 2 - LEFT + 0.1, 0.0) for p in panels]
    widths = [width + indent for width, indent in zip(widths, indents, strict=True)]
    across = across or _panels_in_line(widths)
    lefts = _column_edges(widths, across)
    width = max(lefts[-1], *(text_width(label) + 2 * HANDLE for label in legend), 0)
    columns = legend_columns(legend, width - HANDLE) if legend else 1
    rows = [panels[k : k + across] for k in range(0, len(panels), across)]
    heights = [max(p.height + LINE * (p.lines_above + 0.7) for p in row) + BOTTOM for row in rows]
    bottoms = LINE * (ceil(len(legend) / columns) + 0.5 * bool(legend)) + np.cumsum(heights)
    figure = Figure(figsize=(width, bottoms[-1]))
    for k, panel in enumerate(panels):
        corner = lefts[k % across] + LEFT + indents[k], bottoms[-1] - bottoms[k // across] + BOTTOM
        panel.draw(figure.add_axes(np.ravel([corner, panel[1:3]] / figure.get_size_inches())))
    if legend:
        figure.legend(figure.axes[0].lines[: len(legend)], legend, loc="upper center", ncols=columns)
    return thin_ticks(figure)
