"""The table and the picture of a convergence study."""

from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes

from ..support.text import replace_file
from .curves import CORRECTION, GROUPS, HEIGHT, WIDTH
from .plots import save
from .quantities import meaningful, sizes
from .reader import StoredRun, read_results
from .richardson import Estimate, History, estimate
from .sheets import STYLE, Panel, sheet
from .ticks import text_width

TABLE, PICTURE = "convergence.csv", "convergence.png"
#: These tell of the discretisation and not of the flow.
NOT_PHYSICAL = (CORRECTION, "bodies", "step", "unknowns", "energy_residual")
MOST_PANELS = 24


class Quantity(NamedTuple):
    name: str
    #: At the end of each run.
    values: list[float]
    estimate: Estimate

    @property
    def differs(self) -> bool:
        """Whether the runs disagree by more than round-off."""
        return bool(self.estimate.doubt or np.isfinite(self.estimate.order))


def _formal_order(run: StoredRun) -> int:
    method, time = (run.record["case"][table] for table in ("method", "time"))
    in_space = 2 if method["elements"] == "p1-iso-p2" else (method["velocity_degree"] or 2) + 1
    return in_space if time["stationary"] else min(in_space, 2 * time["degree"] + 1)


def _quantities(runs: Sequence[StoredRun], cell_sizes: Sequence[float]) -> Iterator[Quantity]:
    """Those that have a value at the end of the three finest runs."""
    # Runs that stop when they are steady are compared in that state alone.
    rows = slice(-1, None) if runs[0].record["case"]["time"]["steady_tolerance"] else slice(None)
    diagnostics = meaningful(runs[0], "diagnostics")
    for table in (
        table
        for table in ("measurements", "diagnostics", "solids", "probes", "boundaries")
        if table in runs[0].tables
    ):
        tables = [meaningful(run, table) for run in runs]
        known = {name for group in GROUPS[table](list(tables[0])).values() for name in group.values()}
        known = (known | {"area"}).difference(NOT_PHYSICAL * (table == "diagnostics"))
        for name, scale in sizes(tables[0], diagnostics).items():
            if name not in known or (table == "probes" and name.endswith("_fluid")):
                continue
            ends = [float(columns[name][-1]) for columns in tables]
            if np.isfinite(ends[:3]).all():
                pairs = (np.array([columns["time"], columns[name]])[:, rows] for columns in tables[:3])
                histories = [History(*pair[:, np.isfinite(pair[1])]) for pair in pairs]
                yield Quantity(name, ends, estimate(histories, cell_sizes[:3], _formal_order(runs[0]), scale))


def _draw(quantity: Quantity, cell_sizes: Sequence[float], axes: Axes) -> None:
    found = quantity.estimate
    axes.plot(cell_sizes, quantity.values, "o", color="C3" if found.doubt else "C0")
    if not found.doubt:
        # The curve through the two finest values that has the estimated limit.
        power = np.log1p(abs(found.difference) / found.error) / np.log(cell_sizes[1])
        shares, step = np.linspace(0, cell_sizes[1], 50), np.sign(found.difference) * found.error
        axes.plot(shares, found.value + step * (shares**power - 1), "--", color="C0", lw=1)
        axes.errorbar([1.0], [found.value], found.error, color="C0", capsize=3)
    verdict = "not yet converging" if found.doubt else f"order {found.order:.2g}, error {found.error:.2g}"
    axes.set(
        xlim=(0, 1.05 * cell_sizes[-1]), xlabel="size of cells and steps", title=f"{quantity.name}\n{verdict}"
    )


def _lines(quantities: Sequence[Quantity]) -> Iterator[str]:
    def cell(number: float, digits: int) -> str:
        return f"{number:.{digits}g}" if np.isfinite(number) else "?"

    width = max(len(name) for name in ("quantity", *(quantity.name for quantity in quantities)))
    yield f"\n{'quantity':<{width}}         value    error  order  largest error  difference"
    for name, _, found in quantities:
        numbers = f"{found.value:>13.6g} {cell(found.error, 2):>8} {cell(found.order, 2):>6}"
        numbers += f" {cell(found.largest_error, 2):>14} {found.difference:>11.2g}"
        yield f"{name:<{width}} {numbers}  {found.doubt}".rstrip()
    if doubted := sum(bool(quantity.estimate.doubt) for quantity in quantities):
        yield (
            f"\n{doubted} of {len(quantities)} quantities are not yet converging, so their errors cannot be "
            "estimated. Start from a finer case to get them."
        )


def remove_report(folder: Path) -> None:
    """Before the runs that it tells of change."""
    for name in (TABLE, PICTURE):
        (folder / name).unlink(missing_ok=True)


@rc_context(STYLE)
def report(folder: Path, runs: Sequence[Path], cell_sizes: Sequence[float]) -> list[str]:
    """Write the table and the picture for `runs`, the finest first. Returns the lines to print."""
    quantities = list(_quantities([read_results(run) for run in runs], cell_sizes))
    rows: list[tuple[str, ...]] = [("quantity", *Estimate._fields[:-1])]
    rows += [(name, *(repr(float(number)) for number in found[:-1])) for name, _, found in quantities]
    replace_file(folder / TABLE, "".join(",".join(row) + "\n" for row in rows))
    if not (shown := [quantity for quantity in quantities if quantity.differs]):
        return [f"\nThe runs agree to round-off. Wrote {folder / TABLE}."]
    panels = [
        Panel(partial(_draw, quantity, cell_sizes), WIDTH, HEIGHT, 0, 2, text_width(quantity.name))
        for quantity in shown[:MOST_PANELS]
    ]
    save(sheet(panels), folder / PICTURE)
    return [*_lines(shown), f"Wrote {folder / TABLE} and {folder / PICTURE}."]
