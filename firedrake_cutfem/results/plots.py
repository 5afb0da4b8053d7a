"""The pictures of one or several folders of results. Firedrake is not needed."""

import os
import sys
from collections.abc import Iterator, Sequence
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib import rc_context
from matplotlib.figure import Figure

from ..support.collective import on_root, reporting_writes
from ..support.errors import InputError
from ..support.launcher import is_launched
from ..support.spelling import suggestion
from . import curves, panels
from .folder import ANIMATION
from .labels import run_labels
from .pictures import Pictures
from .quantities import Columns, meaningful
from .reader import StoredRun
from .sheets import STYLE

if TYPE_CHECKING:
    from mpi4py import MPI

#: With the dots per inch of what is not drawn as lines.
FORMATS = {"png": 110, "pdf": 300, "svg": 300}
#: Of runs, of times and of columns.
MOST_OF_EACH = 24


def save(figure: Figure, path: Path) -> Path:
    path.parent.mkdir(parents=True, exist_ok=True)
    options = {"pil_kwargs": {"compress_level": 2}} if path.suffix == ".png" else {}
    figure.savefig(path, dpi=FORMATS[path.suffix[1:]], **options)
    return path


def _numbers(name: str, given: Any) -> list[float] | None:
    try:
        numbers = None if given is None else np.array(given, dtype=float).ravel()
    except (TypeError, ValueError):
        numbers = np.array([np.nan])
    if numbers is not None and not np.isfinite(numbers).all():
        raise InputError(f"{name} must be finite numbers, not {given!r:.60}")
    return None if numbers is None else numbers.tolist()


def _check_times(times: Sequence[float], runs: Sequence[StoredRun]) -> None:
    for run in runs:
        if not run.times:
            raise InputError(f"{run.folder} holds no field files yet")
        margin = np.diff(run.times).max(initial=0) / 2 + 1e-9 * run.times[-1]
        for time in (time for time in times if not run.times[0] - margin <= time <= run.times[-1] + margin):
            raise InputError(
                f"{run.folder} has fields from t = {run.times[0]:g} to {run.times[-1]:g}, not at {time:g}"
            )


def _tables_of_columns(runs: Sequence[StoredRun], names: Sequence[str]) -> dict[str, list[Columns]]:
    """For each name, the table that holds it in each run."""
    homes: list[dict[str, Columns]] = []
    for run in runs:
        tables = [
            meaningful(run, table) for table in curves.GROUPS if table in run.tables and table != "bodies"
        ]
        homes.append({name: columns for columns in reversed(tables) for name in columns})
        for name in (name for name in names if name not in homes[-1]):
            raise InputError(f"{run.folder} has no column '{name}'; {suggestion(name, homes[-1])}")
    return {name: [of_run[name] for of_run in homes] for name in names}


def _figures(
    runs: dict[str, Pictures], times: list[float] | None, field: str | None, columns: Sequence[str]
) -> Iterator[tuple[str, Figure | None]]:
    """With the stems of their files."""
    stored, first = [pictures.run for pictures in runs.values()], next(iter(runs.values()))
    if columns:
        yield "curves", curves.columns_figure(_tables_of_columns(stored, columns), list(runs))
    if field:
        yield f"field_{field}", panels.field_figure(runs, field, times)
    if columns or field:
        return
    if len(runs) > 1:
        for table in (table for table in curves.GROUPS if table != "bodies"):
            yield table, curves.comparison_figure(stored, list(runs), table)
        yield "interface", panels.compared_outlines(runs, times)
    else:
        yield from (
            (table, curves.table_figure(first.run, table))
            for table in first.run.tables
            if table in curves.GROUPS
        )
        yield (
            "interface",
            panels.overview(first, times and sorted({first.run.at(time).time for time in times})),
        )


def plot(
    folder: str | Path | Sequence[str | Path],
    *,
    animate: bool = False,
    comm: "MPI.Comm | None" = None,
    times: Sequence[float] | None = None,
    window: Sequence[float] | None = None,
    field: str | None = None,
    columns: Sequence[str] = (),
    format: str = "png",
    output: str | Path | None = None,
) -> list[Path]:
    """Draw the results of a run, or compare those of several. Collective; rank 0 does the work.

    Without `field` and `columns` it draws each table and an overview of the fields, and else only these.

    Args:
        folder: The folder that `Results` or the command has written, or a list of such.
        animate: Whether to write animation.gif too.
        comm: The ranks that call it; by default all.
        times: Those at which to show the interface and the fields. The nearest written ones are taken.
        window: The part to show: the least and the greatest x, and the same along the upward axis.
        field: A name that `sample` takes, or "streamlines".
        columns: Names from the tables, to draw over time.
        format: "png", "pdf" or "svg".
        output: The pictures' folder. The default is the run's own, or "comparison" beside several runs.

    Returns:
        The paths of the pictures.

    Example:
        plot("results/bubble", field="vorticity", times=[1, 2, 3], format="pdf")
    """
    folders = [Path(folder)] if isinstance(folder, str | os.PathLike) else [Path(path) for path in folder]
    moments, corners, suffix = (
        _numbers("times", times),
        _numbers("window", window),
        format.lower().lstrip("."),
    )
    names = [columns] if isinstance(columns, str) else list(columns)
    if suffix not in FORMATS:
        raise InputError(f"there is no format '{format:.60}'; {suggestion(suffix, FORMATS)}")
    if corners is not None and not (
        len(corners) == 4 and corners[0] < corners[1] and corners[2] < corners[3]
    ):
        raise InputError(
            f"a window is four numbers, XMIN XMAX YMIN YMAX, each least one first, not {corners}"
        )
    if not folders or max(len(folders), len(moments or ()), len(names)) > MOST_OF_EACH:
        raise InputError(f"plot takes from 1 to {MOST_OF_EACH} runs, and at most as many times and columns")
    if animate and len(folders) > 1:
        raise InputError("an animation shows one run, not several")

    @rc_context(STYLE)
    def draw() -> list[Path]:
        pictures = [Pictures(path, corners) for path in folders]
        stored = [of_run.run for of_run in pictures]
        _check_times(moments or (), stored)
        beside = Path(os.path.commonpath([path.resolve().parent for path in folders]), "comparison")
        target = Path(output or (folders[0] if len(folders) == 1 else beside))
        figures = dict(_figures(dict(zip(run_labels(stored), pictures, strict=True)), moments, field, names))
        written = [save(figure, target / f"{stem}.{suffix}") for stem, figure in figures.items() if figure]
        if animate:
            first, *others = panels.animation_frames(
                pictures[0], field, moments and [stored[0].at(t).time for t in moments]
            )
            first.save(target / ANIMATION, save_all=True, append_images=others, duration=120, loop=0)
            written.append(target / ANIMATION)
        return written

    if comm is None and not (is_launched() or "mpi4py.MPI" in sys.modules):
        return reporting_writes(draw)
    return on_root(comm or import_module("mpi4py.MPI").COMM_WORLD, draw)
