"""The command `fit`: vary a case's constants until its run matches a table of measurements."""

import argparse
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from mpi4py.MPI import COMM_WORLD as WORLD

from ..case.case import Case
from ..results import fit_report
from ..results.fitting import Fitter, column_means
from ..results.folder import ResultsFolder
from ..results.measured import Measured, key_of, read_measured
from ..results.quantities import STILL, is_guess_at_start, sizes
from ..support.collective import on_all, on_root
from ..support.errors import InputError, SimulationError
from ..support.spelling import suggestion
from ..support.validation import normalised
from .cases import check_launch, check_sizes, set_up
from .console import DONE, say

if TYPE_CHECKING:
    from ..flow.diagnostics.columns import Row

#: These columns of a run's own table tell of the computation, and not of the flow.
NOT_MEASURED = frozenset(
    {"wall_time", "step", "unknowns", "bodies", "cells", "mesh_changes", "imbalance", "volume_correction"}
    | {
        "nonlinear_iterations",
        "linear_solves",
        "linear_iterations",
        "coupling_iterations",
        "coupling_mismatch",
    }
    | {"energy_residual"}
)


def _claim(folder: ResultsFolder, data: Path, overwrite: bool) -> None:
    folder.check_writable()
    folder.lock.acquire()
    for path in (folder.path / name for name in (fit_report.TABLE, fit_report.PICTURE)):
        if path.exists() and data.exists() and path.samefile(data):
            raise InputError(f"the fit would replace its own data, {path}; choose another --output")
        if path.exists() and not overwrite:
            raise InputError(f"{path} exists; replace it with --overwrite, or choose another --output")


def _varied(case: Case, given: Sequence[str]) -> list[str]:
    """The constants' names as the case has them."""
    known, names = {normalised(name): name for name in case.tables.constants}, []
    for word in (word.strip() for words in given for word in words.split(",") if word.strip()):
        if (name := known.get(normalised(word.removeprefix("constants.")))) is None:
            hint = suggestion(word, known.values()) if known else "name the numbers to vary in [constants]"
            raise InputError(f"--vary {word:.60}: the case has no such constant; {hint}")
        if not case.uses_constant(name):
            raise InputError(f"--vary {word}: the case does not use this constant")
        names.append(name)
    if not names:
        raise InputError("--vary needs the name of a constant")
    return list(dict.fromkeys(names))


def _matched(
    data: Measured, path: Path, case: Case, options: dict
) -> tuple[Measured, list[int], dict[str, float]]:
    """The data under the run's own names, the tables that hold these, and their sizes at the start."""
    from .fit_runs import tables_of

    known: dict[str, tuple[int, str]] = {}
    rows: list[Row] = []
    for place, table in enumerate(tables_of(case, case.simulation(options, case.adapt))):
        if any(key_of(name) not in known for name in data.names):
            rows.append(table())
            known = {key_of(name): (place, name) for name in rows[-1]} | known
    for name in (name for name in data.names if key_of(name) not in known):
        hint = suggestion(name, (name for _, name in known.values() if name not in NOT_MEASURED))
        raise InputError(f"{path}: the run has no column '{name:.60}'; {hint}")
    places, names = zip(*(known[key_of(name)] for name in data.names), strict=True)
    is_ignored = np.array([name in NOT_MEASURED for name in names])[data.columns]
    is_guess = np.array(list(map(is_guess_at_start, names)))[data.columns] & (data.times == 0)
    data = data._replace(names=list(names)).some(
        ~is_ignored & ~(is_guess & (not case.tables.time.stationary))
    )
    columns = {name: data.values[data.columns == k] for k, name in enumerate(data.names)}
    diagnostics = {name: columns.get(name, np.array([value])) for name, value in rows[0].items()}
    return data, sorted(set(places)), sizes(columns, diagnostics)


def _spreads(data: Measured, column_sizes: dict[str, float], predicted: np.ndarray) -> np.ndarray:
    """For each value, its column's standard deviation; if that stands still, a hundredth of its size."""
    spreads = np.sqrt(column_means(data, (data.values - column_means(data, data.values)) ** 2))
    size = np.array([column_sizes[name] for name in data.names])[data.columns]
    size = np.maximum(size, column_means(data, abs(predicted)))
    return np.where(spreads > STILL * size, spreads, np.where(size > 0, size / 100, 1.0))


def _fit(arguments: argparse.Namespace, petsc_words: list[str], folder: Path) -> int:
    data = on_all(WORLD, lambda: read_measured(arguments.data))
    names = _varied(Case(arguments.case, arguments.set, WORLD), arguments.vary)
    case, options = set_up(arguments, petsc_words)
    if not arguments.ignore_memory:
        check_sizes(case, options)
    from .fit_runs import CaseRuns
    from .progress import CompileProgress

    say(f"Setting up {arguments.case}.")
    with CompileProgress(WORLD.rank == 0):
        data, tables, column_sizes = _matched(data, arguments.data, case, options)
        if len(data.values) < len(names):
            raise InputError(
                f"{arguments.data} has {len(data.values)} values, too few for {len(names)} constants"
            )
        if not case.tables.time.stationary and data.times[-1] > (case.tables.time.end or 0.0) * (1 + 1e-9):
            raise InputError(
                f"{arguments.data} goes on to t = {data.times[-1]:g}, beyond the case's time.end; "
                "check its units, or raise that with --set"
            )
        say(f"Fitting {', '.join(names)} to {len(data.values)} values of {', '.join(data.names)}.")
        runs, start = (
            CaseRuns(case, options, names, data, tables),
            np.array([case.tables.constants[n] for n in names]),
        )
        predicted = runs.start(start)
    spreads, first = _spreads(data, column_sizes, predicted), runs.runs[start.tobytes()]

    def report(values: np.ndarray, end: float, misfit: float) -> None:
        settings = "  ".join(f"{name} = {value:<10.6g}" for name, value in zip(names, values, strict=True))
        say(f"to t = {end:<9.4g} misfit {misfit:<9.4g} {settings}".rstrip())

    fit = Fitter(runs, data, spreads, report).fit(start, predicted)
    best = runs.runs[fit.values.tobytes()]
    for line in on_root(
        WORLD, lambda: fit_report.report(folder, names, data, fit, [first.curves, best.curves])
    ):
        say(line)
    for doubt in (*dict.fromkeys(best.warnings), *fit_report.doubts(names, data, spreads, fit)):
        warnings.warn(doubt, RuntimeWarning, stacklevel=1)
    if not fit.has_converged:
        raise SimulationError(
            "the fit has not converged, and these are merely the best values that it has tried"
        )
    return DONE


def fit_case(arguments: argparse.Namespace, petsc_words: list[str]) -> int:
    check_launch()
    folder = ResultsFolder(arguments.output or Path("results") / f"{arguments.case.stem}_fit")
    try:
        on_root(WORLD, lambda: _claim(folder, arguments.data, arguments.overwrite))
        return _fit(arguments, petsc_words, folder.path)
    finally:
        folder.lock.release()
