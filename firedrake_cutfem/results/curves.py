"""A run's tables as curves over time."""

from collections.abc import Callable, Iterator
from itertools import takewhile
from math import ceil

import numpy as np
from matplotlib.figure import Figure

from .energy import changes

Columns = dict[str, np.ndarray]
#: Panels by their titles, each with curves (times, values) by their labels.
Panels = dict[str, dict[str, tuple[np.ndarray, np.ndarray]]]
LONGEST_LEGEND = 10
# A spray has thousands of bodies.
MOST_BODIES = 30


def _diagnostics(columns: Columns) -> Panels:
    volume = columns["volume"]
    columns = columns | {"volume change (%)": 100 * (volume / volume[0] - 1) if volume[0] else 0 * volume}
    if "step" in columns:
        columns["step"] = np.where(columns["step"] > 0, columns["step"], np.nan)  # The first row has none.
    titles = ["centroid", "velocity", "circularity", "sphericity", "volume change (%)", "max_speed"]
    groups = {
        title: {axis: f"{title}_{axis}" for axis in "xyz"} | {"": title}
        for title in (*titles, "pressure_jump", "step", "unknowns", "bodies")
    }
    for name in (column.removesuffix("_inner") for column in columns if column.endswith("_inner")):
        groups[f"amount of {name}"] = {fluid: f"{name}_{fluid}" for fluid in ("inner", "outer")}
    groups["surfactant"] = {end: f"surfactant_{end}" for end in ("min", "max")}
    groups["surfactant_total"] = {"": "surfactant_total"}
    for fluid in ("outer", "inner"):
        groups[f"{fluid} viscosity"] = {end: f"viscosity_{fluid}_{end}" for end in ("min", "max")}
    columns |= (energies := changes(columns))
    groups["energy since the start"] = {name.removesuffix("_energy"): name for name in energies}
    groups["energy_residual"] = {"": "energy_residual"}
    return {
        title: {label: (columns["time"], columns[name]) for label, name in group.items() if name in columns}
        for title, group in groups.items()
    }


def _solved(columns: Columns, name: str) -> tuple[np.ndarray, np.ndarray]:
    """Without t = 0 if a step follows: pressures and forces are not solved for there."""
    rows = (columns["time"] > 0) | (len(columns["time"]) == 1)
    return columns["time"][rows], columns[name][rows]


def _by_quantity(columns: Columns, *quantities: str) -> Panels:
    """A panel for each quantity, with a curve for each column NAME_QUANTITY."""
    return {
        quantity: {
            name.removesuffix(f"_{quantity}"): _solved(columns, name)
            for name in columns
            if name.endswith(f"_{quantity}")
        }
        for quantity in quantities
    }


def _vector(name: str) -> Iterator[str]:
    return (f"{name}_{axis}" for axis in "xyz")


def _probes(columns: Columns) -> Panels:
    # The first probe's further columns lie between its last usual one and the second probe's first.
    names = list(columns)
    probe = names[1].removesuffix("_pressure")
    rest = takewhile(lambda name: not name.endswith("_pressure"), names[names.index(f"{probe}_fluid") + 1 :])
    further = (name.removeprefix(f"{probe}_") for name in rest)
    return _by_quantity(columns, "pressure", "fluid", *_vector("velocity"), *further)


def _boundaries(columns: Columns) -> Panels:
    return _by_quantity(columns, *_vector("force"), "torque", "flux_outer", "flux_inner")


def _bodies(columns: Columns) -> Panels:
    numbers, index = np.unique(columns["body"], return_inverse=True)
    largest = np.sort(numbers[np.argsort(-np.bincount(index, columns["volume"]))[:MOST_BODIES]])
    rows = {f"body {number:.0f}": columns["body"] == number for number in largest}
    return {
        name: {label: (columns["time"][its], values[its]) for label, its in rows.items()}
        for name, values in columns.items()
        if name not in ("time", "body")
    }


PANELS: dict[str, Callable[[Columns], Panels]] = {
    "diagnostics": _diagnostics,
    "probes": _probes,
    "boundaries": _boundaries,
    "bodies": _bodies,
}


def curves(table: str, columns: Columns) -> Figure | None:
    """None if the table has nothing to show."""
    if not len(columns["time"]):
        return None
    panels = {title: lines for title, lines in PANELS[table](columns).items() if lines}
    if not panels:
        return None
    across = 2 if len(panels) == 4 else 3
    down = ceil(len(panels) / across)
    figure = Figure(figsize=(11, 3 * down), layout="constrained")
    for place, (title, lines) in enumerate(panels.items(), start=1):
        axes = figure.add_subplot(down, across, place)
        for label, (times, values) in lines.items():
            axes.plot(times, values, "-" if len(times) > 1 else "o", label=label.lstrip("_"))
        axes.set(title=title.replace("_", " "), xlabel="time")
        if title.endswith("viscosity"):
            axes.set_yscale("log")
        axes.grid(alpha=0.3)
        if (len(lines) > 1 or table != "diagnostics") and len(lines) <= LONGEST_LEGEND:
            axes.legend(fontsize="small")
    return figure
