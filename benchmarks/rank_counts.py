"""Counts what each rank does in some steps of a case. `ranks.py` starts it, with mpi_counter.c preloaded.

Usage: python -m benchmarks.rank_counts CASE STEPS [TABLE.KEY=VALUE ...]. It prints one line of JSON.
"""

import ctypes
import json
import resource
import sys
from collections import Counter
from itertools import islice
from time import thread_time
from unittest.mock import patch

import numpy as np
from mpi4py import MPI

from firedrake_cutfem import Case
from firedrake_cutfem.support import timing

PHASES = {
    "interface": ("LevelSet", "Redistance", "Geometry", "Curvature"),
    "flow": ("Solve", "Residual", "Jacobian", "SchurOperators"),
    "rest": ("Step", "Diagnostics", "Adapt", "SetUp"),
}


def counters() -> np.ndarray:
    """The processor's seconds outside MPI, the messages and bytes sent and received, and the collectives."""
    in_mpi, messages, size, collectives = (ctypes.c_double * 4).in_dll(ctypes.CDLL(None), "counts")
    petsc = {
        kind: sum(ctypes.c_double.in_dll(PETSC, f"petsc_{way}_{kind}").value for way in ("isend", "irecv"))
        for kind in ("ct", "len")
    }
    return np.array([thread_time() - in_mpi, messages + petsc["ct"], size + petsc["len"], collectives])


def count(path: str, steps: int, overrides: list[str]) -> dict[str, object]:
    from firedrake_cutfem.adapt import transfer
    from firedrake_cutfem.backend import owned_count

    case = Case(path, overrides)
    simulation = case.simulation(adapt=case.adapt)
    rows = case.run(simulation)
    next(rows)  # The first step also makes the forms.
    timing.seconds.clear()
    searched, search, cells, totals = [0], transfer.search_cells, [], Counter[str]()

    def counted_search(corners: np.ndarray, *others: object) -> object:
        searched.append(len(corners))
        return search(corners, *others)

    with (
        patch.object(timing, "perf_counter", counters),
        patch.object(transfer, "search_cells", counted_search),
        timing.timed("Step"),
    ):
        for row in islice(rows, steps):
            totals.update({name: row[name] for name in ("linear_iterations", "linear_solves")})
            live, owned = simulation.live, owned_count(simulation.live.cut.mesh)
            cells.append([owned, *(part.cells[:owned].sum() for part in (live.interface.band, live.cut))])
    return {
        **{
            name: (sum(timing.seconds[part] for part in parts) / steps).tolist()
            for name, parts in PHASES.items()
        },
        **totals,
        "cells": np.array(cells).tolist(),
        "unknowns": row["unknowns"],
        "searched": max(searched),
        "pressure_cells": len(live.discretisation.adapted.splits),
        "mesh_changes": simulation.state.numbers.get("mesh_changes", 0),
        "memory": 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss,
    }


if __name__ == "__main__":
    PETSC = ctypes.CDLL(timing.PETSc.__file__)
    records = MPI.COMM_WORLD.gather(count(sys.argv[1], int(sys.argv[2]), sys.argv[3:]))
    if records:
        print(json.dumps(records))
