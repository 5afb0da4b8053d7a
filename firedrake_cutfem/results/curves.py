"""Runs' tables as curves over time."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import takewhile
from math import ceil

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .energy import TERMS, changes
from .quantities import Columns, meaningful, varying
from .reader import StoredRun
from .sheets import Panel, legend_columns, sheet
from .ticks import text_width

#: For each panel's quantity, its columns by their labels.
Groups = dict[str, dict[str, str]]
#: Pairs (times, values) by their labels.
Curves = dict[str, tuple[np.ndarray, np.ndarray]]
#: Of a panel, in inches.
WIDTH, HEIGHT = 2.8, 1.9
LONGEST_LEGEND = 10
# A spray has thousands of bodies.
MOST_BODIES = 30
CORRECTION = "volume correction (%)"


def _components(name: str) -> list[str]:
    return [f"{name}_{axis}" for axis in "xyz"]


def _with_derived(columns: Columns) -> Columns:
    """The energies' changes in their own place, and the volume's correction as a share."""
    if "volume_correction" in columns and (volume := columns["volume"].max(initial=0)):
        # What round-off leaves of it is no correction.
        columns = columns | {CORRECTION: np.round(100 * columns["volume_correction"] / volume, 8)}
    return columns | changes(columns)


def _diagnostics(names: list[str]) -> Groups:
    def alone(*columns: str) -> Groups:
        return {name: {"": name} for name in columns}

    groups = alone(*_components("centroid"), *_components("velocity"), "circularity", "sphericity")
    groups |= {
        f"interface's bounds in {axis}": {end: f"{end}_{axis}" for end in ("min", "max")} for axis in "xyz"
    }
    groups |= alone("volume", CORRECTION, "max_speed", "pressure_jump", "bodies", "step")
    groups |= alone("unknowns") if "cells" in names else {}  # On a fixed mesh they only jitter.
    for name in (column.removesuffix("_inner") for column in names if column.endswith("_inner")):
        groups[f"amount of {name}"] = {fluid: f"{name}_{fluid}" for fluid in ("inner", "outer")}
    groups["surfactant"] = {end: f"surfactant_{end}" for end in ("min", "max")}
    for fluid in ("outer", "inner"):
        groups[f"{fluid} viscosity"] = {end: f"viscosity_{fluid}_{end}" for end in ("min", "max")}
    groups["energy since the start"] = {name.removesuffix("_energy"): name for name in TERMS}
    return groups | alone("surfactant_total", "mass_transferred", "energy_residual")


def _by_quantity(names: list[str], *quantities: str) -> Groups:
    """A panel for each quantity, with a curve for each column NAME_QUANTITY."""
    return {
        quantity: {name.removesuffix(f"_{quantity}"): name for name in names if name.endswith(f"_{quantity}")}
        for quantity in quantities
    }


def _probes(names: list[str]) -> Groups:
    # The first probe's further columns lie between its last usual one and the second probe's first.
    probe = names[1].removesuffix("_pressure")
    rest = takewhile(lambda name: not name.endswith("_pressure"), names[names.index(f"{probe}_fluid") + 1 :])
    further = (name.removeprefix(f"{probe}_") for name in rest)
    return _by_quantity(names, "pressure", "fluid", *_components("velocity"), *further)


def _boundaries(names: list[str]) -> Groups:
    return _by_quantity(names, *_components("force"), "torque", "flux_outer", "flux_inner", "wetted")


def _solids(names: list[str]) -> Groups:
    kinds = ("position", "velocity", "force", "angle", "rotation", "torque")
    return _by_quantity(names, *(name for kind in kinds for name in (kind, *_components(kind))))


def _each_alone(names: list[str]) -> Groups:
    return {name: {"": name} for name in names if name not in ("time", "body")}


GROUPS: dict[str, Callable[[list[str]], Groups]] = {
    "diagnostics": _diagnostics,
    "measurements": _each_alone,
    "probes": _probes,
    "boundaries": _boundaries,
    "solids": _solids,
    "bodies": _each_alone,
}


def _draw(quantity: str, curves: Curves, columns: int, axes: Axes) -> None:
    lines = [axes.plot(t, y, "-" if np.isfinite(y).sum() > 1 else "o", lw=1.2)[0] for t, y in curves.values()]
    axes.set(xlabel="time", ylabel=quantity if len(quantity) <= 24 else f"{quantity[:11]}…{quantity[-12:]}")
    if quantity.endswith(" viscosity"):
        axes.set_yscale("log")
    if times := [t[-1] for t, _ in curves.values() if len(t) > 1]:
        axes.set_xlim(min(t[0] for t, _ in curves.values() if len(t)), max(times))
    if columns:
        style = {"borderaxespad": 0, "handlelength": 1.2, "columnspacing": 1, "labelspacing": 0.3}
        axes.legend(lines, curves, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=columns, **style)


def curves_panel(quantity: str, curves: Curves, has_legend: bool = True) -> Panel:
    if not (has_legend and any(curves) and len(curves) <= LONGEST_LEGEND):
        return Panel(partial(_draw, quantity, curves, 0), WIDTH, HEIGHT, lines_above=0)
    columns, widest = legend_columns(list(curves), WIDTH + 0.6), text_width(max(curves, key=len)) + 0.4
    return Panel(
        partial(_draw, quantity, curves, columns), WIDTH, HEIGHT, 0, ceil(len(curves) / columns), widest
    )


def _values_panel(columns: Columns, groups: Groups) -> Panel:
    """For a table in which nothing varies."""
    names = [name for group in groups.values() for name in group.values() if name in columns]
    lines = [f"{name} = {columns[name][-1]:.6g}" for name in names if np.isfinite(columns[name][-1])]

    def draw(axes: Axes) -> None:
        axes.set_axis_off()
        axes.set_title("nothing varies")
        axes.text(0, 1, "\n".join(lines), va="top")

    return Panel(draw, text_width(max(lines, key=len, default="nothing varies")), 0.16 * len(lines) + 0.1)


def _of_bodies(columns: Columns, name: str) -> Curves:
    numbers, index = np.unique(columns["body"], return_inverse=True)
    largest = np.sort(numbers[np.argsort(-np.bincount(index, columns["volume"]))[:MOST_BODIES]])
    rows = {f"body {number:.0f}" * (len(numbers) > 1): columns["body"] == number for number in largest}
    return {label: (columns["time"][its], columns[name][its]) for label, its in rows.items()}


def table_figure(run: StoredRun, table: str) -> Figure | None:
    """None if the table has no rows."""
    diagnostics = meaningful(run, "diagnostics")
    columns = _with_derived(diagnostics) if table == "diagnostics" else meaningful(run, table)
    if not len(columns["time"]):
        return None
    groups, shown, panels = GROUPS[table](list(columns)), varying(columns, diagnostics), []
    for quantity, group in groups.items():
        if curves := {
            label: (columns["time"], columns[name]) for label, name in group.items() if name in shown
        }:
            panels.append(
                curves_panel(quantity, _of_bodies(columns, quantity) if table == "bodies" else curves)
            )
    return sheet(panels or [_values_panel(columns, groups)])


def columns_figure(tables: Mapping[str, Sequence[Columns]], labels: Sequence[str]) -> Figure:
    """`tables` has for each column's name its table in each run, and `labels` name these runs."""
    absent, panels = (np.empty(0), np.empty(0)), []
    for name, of_runs in tables.items():
        curves = [(columns["time"], columns[name]) if name in columns else absent for columns in of_runs]
        panels.append(curves_panel(name, dict(zip(labels, curves, strict=True)), has_legend=False))
    return sheet(panels, legend=labels if len(labels) > 1 else ())


def comparison_figure(runs: Sequence[StoredRun], labels: Sequence[str], table: str) -> Figure | None:
    """Of the columns that vary in time or between the runs. None if there are none."""

    def together(tables: list[Columns]) -> Columns:
        names = dict.fromkeys(name for columns in tables for name in columns)
        return {name: np.concatenate([columns.get(name, []) for columns in tables]) for name in names}

    diagnostics = [_with_derived(meaningful(run, "diagnostics")) for run in runs]
    tables = (
        diagnostics
        if table == "diagnostics"
        else [meaningful(run, table) if table in run.tables else {} for run in runs]
    )
    if not (columns := together(tables)):
        return None
    shown = varying(columns, together(diagnostics))
    names = [
        name for group in GROUPS[table](list(columns)).values() for name in group.values() if name in shown
    ]
    return columns_figure(dict.fromkeys(names, tables), labels) if names else None
