"""A case with larger cells and longer steps."""

from math import ceil, log2
from typing import Any

import numpy as np

from ..support.errors import InputError
from .tables import CaseTables

#: Along an axis that has more. A periodic one needs the second number.
LEAST_CELLS, LEAST_PERIODIC_CELLS = 2, 4


def _by_levels(tables: CaseTables, factor: float) -> tuple[dict[str, Any], float]:
    adapt, fewer = tables.adapt, ceil(log2(factor) - 1e-9)
    if fewer > adapt.levels:
        raise InputError(
            f"a Gmsh mesh can be made coarser only by its adapt.levels, and this needs {fewer}; "
            "give a coarser mesh with that many levels, or compare runs on meshes of your own with plot"
        )
    levels, least = adapt.levels - fewer, max(adapt.least_level - fewer, 0)
    regions = [{"where": r.where, "level": r.level - fewer} for r in adapt.regions if r.level > fewer]
    changes = {"levels": levels, "interface_level": least, "regions": regions}
    changes["curvature"] = adapt.curvature / 2**fewer if adapt.curvature and least < levels else None
    return {"adapt": (adapt.model_dump() | changes)}, 2.0**fewer


def _by_cells(tables: CaseTables, factor: float) -> tuple[dict[str, Any], float]:
    cells = np.array(tables.mesh.cells)
    least = [LEAST_PERIODIC_CELLS if axis in tables.mesh.periodic else LEAST_CELLS for axis in "xyz"]
    least = np.minimum(least[: len(cells)], cells)
    # The other axes follow the one with the fewest cells, so that the cells keep their shape.
    fewest = min(cells[np.rint(cells / factor) >= least], default=cells.max())
    fewer = np.maximum(np.rint(cells * round(fewest / factor) / fewest).astype(int), least)
    ratios = (cells / fewer)[cells > least]
    actual = float(np.exp(np.log(ratios).mean())) if len(ratios) else 1.0
    changes: dict[str, Any] = {"mesh.cells": fewer.tolist()}
    if tables.adapt.curvature:
        changes["adapt.curvature"] = tables.adapt.curvature / actual
    return changes, actual


def coarser_keys(tables: CaseTables, factor: float, tolerance: float) -> tuple[dict[str, Any], float]:
    """Overrides that make cells and steps about `factor` times as large, and the factor that they reach.

    `tolerance` is that of the automatic steps.
    """
    changes, factor = (_by_levels if tables.mesh.file else _by_cells)(tables, factor)
    time = tables.time
    if time.stationary:
        return changes, factor
    assert time.end and time.step and tables.output.every
    if time.step != "auto":
        return changes | {"time.step": time.step * factor}, factor
    # The error that decides an automatic step grows with this power of it.
    changes["time.tolerance"] = tolerance * factor ** max(time.degree + 1, 2)
    changes["output.every"] = time.end / max(round(time.end / (tables.output.every * factor)), 1)
    return changes | ({"time.max_step": time.max_step * factor} if time.max_step else {}), factor
