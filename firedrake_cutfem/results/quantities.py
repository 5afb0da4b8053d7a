"""Which of a table's columns mean something at each time, and which of them vary."""

import re
from collections.abc import Mapping

import numpy as np

from .reader import StoredRun

Columns = dict[str, np.ndarray]
#: A column is constant if its range is below the first share of its size, or below the second share of the
#: largest range among its like. The second is the noise that a mesh makes in a symmetric flow.
STILL, OVERSHADOWED = 1e-5, 2e-3
_FAMILIES = re.compile(r"(?:^|_)(centroid|velocity|force|flux|wetted|pressure)(?:_(?:[xyz]|inner|outer))?$")
_BOUND = re.compile(r"(min|max)_[xyz]")
_UNSOLVED_AT_START = re.compile(
    r".*(pressure|pressure_jump|_force_[xyz]|_torque(_[xyz])?|_flux_inner|_flux_outer)|step"
)


def family(name: str) -> str:
    """Columns of one family have the same units, and can be compared."""
    return "bounds" if _BOUND.fullmatch(name) else found[1] if (found := _FAMILIES.search(name)) else name


def is_guess_at_start(name: str) -> bool:
    """Whether a column's value at t = 0 is only the first step's guess."""
    return bool(_UNSOLVED_AT_START.fullmatch(name))


def _touches_boundary(run: StoredRun, columns: Columns) -> np.ndarray:
    """For each row of the diagnostics, whether the inner fluid reaches a boundary that is no mirror."""
    touches, margin = np.zeros(len(columns["time"]), dtype=bool), 1e-9 * np.ptp(run.box)
    for axis, name in enumerate("xyz"[: run.dimension]):
        for end, side in zip(("min", "max"), run.box[:, axis], strict=True):
            if not any(k == axis and abs(at - side) < margin for k, at in run.mirrors):
                touches |= abs(columns[f"{end}_{name}"] - side) < margin
    # That finds a box's sides, also the periodic ones. The wetted areas find any other walls.
    walls = run.table("boundaries") if "boundaries" in run.tables else {}
    for name, areas in walls.items():
        if name.endswith("_wetted") and name.removesuffix("_wetted") not in run.record["mirror_boundaries"]:
            touches |= np.isin(columns["time"], walls["time"][areas > 0])
    return touches


def meaningful(run: StoredRun, table: str) -> Columns:
    """The table, with NaN where a value stands for nothing."""
    columns = run.table(table)
    is_guess = (columns["time"] == 0) & (columns["time"].max(initial=0) > 0)
    blanks = {name: is_guess for name in columns if is_guess_at_start(name) and table != "measurements"}
    if table == "diagnostics":
        is_absent = columns["area"] == 0
        blanks |= {name: is_absent for name in columns if family(name) == "bounds"}
        blanks |= {
            name: columns["volume"] == 0 for name in columns if family(name) in ("centroid", "velocity")
        }
        blanks["pressure_jump"] = is_absent | is_guess
        blanks |= dict.fromkeys(("circularity", "sphericity"), is_absent | _touches_boundary(run, columns))
    return {name: np.where(blanks.get(name, False), np.nan, values) for name, values in columns.items()}


def _largest(values: np.ndarray) -> float:
    return float(np.max(values, where=np.isfinite(values), initial=-np.inf))


def sizes(columns: Mapping[str, np.ndarray], diagnostics: Mapping[str, np.ndarray]) -> dict[str, float]:
    """For each column, the greatest magnitude in its family, beside which round-off is to be judged."""
    reach = max(_largest(abs(values)) for name, values in diagnostics.items() if family(name) == "bounds")
    found = {"centroid": reach, "velocity": _largest(diagnostics["max_speed"])}
    for name, values in columns.items():
        found[family(name)] = max(found.get(family(name), 0.0), _largest(abs(values)))
    return {name: max(found[family(name)], 0.0) for name in columns}


def varying(columns: Mapping[str, np.ndarray], diagnostics: Mapping[str, np.ndarray]) -> set[str]:
    ranges = {name: _largest(values) + _largest(-values) for name, values in columns.items()}
    return {
        name
        for name, size in sizes(columns, diagnostics).items()
        if ranges[name] > STILL * size
        and ranges[name]
        > OVERSHADOWED * max(ranges[other] for other in ranges if family(other) == family(name))
    }
