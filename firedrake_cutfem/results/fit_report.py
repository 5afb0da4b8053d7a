"""The table and the picture of a fit."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes

from ..support.text import replace_file
from .curves import HEIGHT, WIDTH
from .fitting import Fit, column_means, persistence
from .measured import Measured
from .plots import save
from .sheets import STYLE, Panel, sheet
from .ticks import text_width

TABLE, PICTURE = "fit.csv", "fit.png"
MOST_PANELS = 12
#: A misfit beyond this share of a column's spread is a poor fit, unless it is noise.
POOR = 0.2


def _draw(name: str, data: Measured, curves: Sequence[tuple[np.ndarray, np.ndarray]], axes: Axes) -> None:
    axes.plot(data.times, data.values, "o", color="C1", markersize=2.5)
    for (times, values), colour, line in zip(curves, ("0.6", "C0"), ("--", "-"), strict=True):
        axes.plot(times, values, line + "s" * (len(times) == 1), color=colour)
    axes.set(xlabel="time", title=name)


def doubts(names: Sequence[str], data: Measured, spreads: np.ndarray, fit: Fit) -> Iterator[str]:
    """What should keep a user from trusting the values."""
    residuals = (fit.predicted - data.values) / spreads
    is_poor = (column_means(data, residuals**2) > POOR**2) & (persistence(data, residuals) > 0.5)
    if poor := [data.names[k] for k in np.unique(data.columns[is_poor])]:
        yield (
            f"the run does not follow {', '.join(poor)}; look at {PICTURE}, check the units, "
            "and start from other values or vary more constants"
        )
    for name, value, uncertainty in zip(names, fit.values, fit.uncertainties, strict=True):
        if uncertainty > abs(value):
            yield f"the data do not tell {name} from zero, or its effect from that of another constant"


@rc_context(STYLE)
def report(
    folder: Path,
    names: Sequence[str],
    data: Measured,
    fit: Fit,
    runs: Sequence[Mapping[str, tuple[np.ndarray, np.ndarray]]],
) -> list[str]:
    """Write the table and the picture. `runs` are the first and the best. Returns the lines to print."""
    rows = list(zip(names, map(float, fit.values), map(float, fit.uncertainties), strict=True))
    lines = (f"{name},{value!r},{uncertainty!r}\n" for name, value, uncertainty in rows)
    replace_file(folder / TABLE, "".join(["name,value,uncertainty\n", *lines]))
    panels = [
        Panel(
            partial(_draw, name, data.some(data.columns == k), [run[name] for run in runs]),
            *(1.6 * WIDTH, 1.3 * HEIGHT, 0, 1, text_width(name)),
        )
        for k, name in enumerate(data.names[:MOST_PANELS])
    ]
    save(sheet(panels, legend=("measured", "start", "fit")), folder / PICTURE)
    width = max(map(len, ("constant", *names)))
    return [
        f"\n{'constant':<{width}}         value  uncertainty",
        *(f"{name:<{width}} {value:>13.6g} {uncertainty:>12.2g}" for name, value, uncertainty in rows),
        "The uncertainty is one standard deviation. It leaves out the mesh's error; see converge.",
        f"Wrote {folder / TABLE} and {folder / PICTURE}.",
    ]
