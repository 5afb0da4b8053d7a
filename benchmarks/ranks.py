"""How a step shares its work among ranks. Only `two-ranks` needs a core for each."""

import json
import os
import sys
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from .harness import Bench, execute

CASES = Path(__file__).with_name("race_cases")
#: The case, its settings for 100,000 unknowns or more, and the speed-up that is wanted.
TIMED = {
    "3D bubble": ("bubble_3d", ["constants.n=8", "time.end=0.3"], 1.75),
    "3D bubble, adapted": ("bubble_3d", ["constants.n=4", "adapt.levels=2", "time.end=0.1"], 1.75),
    "2D bubble": ("bubble_2d", ["constants.n=38", "time.end=0.9"], 1.6),
    "dam break": ("dam_break", ["constants.n=52", "time.end=0.09"], 1.6),
}
#: By the dimension and the ranks: the unit boxes along each axis. Gravity is along the last.
BOXES = {
    2: {1: (1, 1), 2: (1, 2), 4: (2, 2), 8: (4, 2), 16: (4, 4), 32: (8, 4)},
    3: {1: (1, 1, 1), 2: (1, 1, 2), 4: (2, 1, 2), 8: (2, 2, 2), 16: (4, 2, 2), 32: (4, 4, 2)},
}
#: Along the side of a unit box, for about 20,000 unknowns.
CELLS = {2: 33, 3: 7}
STEPS = 4
REPEATS = 3
Records = list[dict[str, Any]]


def two_ranks(bench: Bench) -> None:
    """The seconds of all steps but the first, which also makes the forms. The runs take turns."""
    rows = []
    for name, (case, settings, wanted) in TIMED.items():
        runs: dict[int, list[float]] = {1: [], 2: []}
        for ranks in (1, 2) * REPEATS:
            label, path = f"{name} on {ranks}", CASES / f"{case}.toml"
            columns = bench.run(
                label, path, *settings, "output.every=100", is_timed=True, ranks=ranks
            ).columns
            runs[ranks].append(np.diff(columns["wall_time"][1:]).mean())
        seconds = [float(np.median(times)) for times in runs.values()]
        rows.append([name, int(columns["unknowns"][1:].mean()), len(columns["time"]) - 2, *seconds])
        bench.target(f"{name}: speed-up on two ranks", seconds[0] / seconds[1], low=wanted)
    bench.table(["Case", "Unknowns", "Steps", "One rank, s", "Two, s"], rows, digits=3)


def _swarm(dimension: int, ranks: int, cells: int) -> list[str]:
    """Settings for a unit box for each rank, with a bubble in each box of the lower half."""
    boxes, axes = BOXES[dimension][ranks], "xyz"[:dimension]
    corners = list(product(*map(range, boxes[:-1]), range((boxes[-1] + 1) // 2)))
    centres = corners + np.random.default_rng(0).uniform(0.43, 0.57, np.shape(corners))
    bubbles = (
        " + ".join(f"({axis} - {c:.3f})^2" for axis, c in zip(axes, centre, strict=True))
        for centre in centres
    )
    return [
        f"mesh.box={[[0] * dimension, list(boxes)]}",
        f"mesh.cells={[cells * count for count in boxes]}",
        "interface.inside=" + " or ".join(f"{squares} < 0.25^2" for squares in bubbles),
        *(f"boundary.{axis}{end}=slip" for axis in axes[:-1] for end in ("min", "max")),
        "method.elements=p1-iso-p2",
    ]


def _counted(bench: Bench, dimension: int, ranks: int, steps: int, settings: list[str]) -> Records:
    library = (bench.folder / "mpi_counter.so").resolve()
    execute(["mpicc", "-O2", "-shared", "-fPIC", Path(__file__).with_name("mpi_counter.c"), "-o", library])
    command = ["env", f"LD_PRELOAD={library}", sys.executable, "-m", "benchmarks.rank_counts"]
    # Ranks that share cores must give way while they wait.
    environment = os.environ | {"OMP_NUM_THREADS": "1", "OMPI_MCA_mpi_yield_when_idle": "1"}
    case = CASES / f"bubble_{dimension}d.toml"
    output, _ = execute([*command, case, steps, *settings], ranks, env=environment)
    (bench.folder / f"{dimension}d_{ranks}.json").write_text(line := output.splitlines()[-1])
    return json.loads(line)


def _column(records: Records, name: str) -> np.ndarray:
    return np.array([record[name] for record in records])


def _report(bench: Bench, runs: dict[int, Records]) -> None:
    phases, totals, growing = [], [], {}
    for ranks, records in runs.items():
        for phase in ("interface", "flow", "rest"):
            work, messages, size, collectives = _column(records, phase).T
            phases.append(
                [ranks, phase, round(1e3 * work.mean()), work.max() / work.mean()]
                + [round(value.max()) for value in (messages, size / 1e3, collectives)]
            )
            if ranks >= 4 and phase != "rest":
                bench.target(f"{ranks} ranks, {phase}: most work over the mean", phases[-1][3], high=1.3)
        cells, first = _column(records, "cells"), records[0]
        growing[ranks] = {
            "bytes": sum(_column(records, phase)[:, 2] for phase in ("interface", "flow", "rest")).max(),
            "memory": _column(records, "memory").max(),
            "iterations": first["linear_iterations"] / STEPS,
        }
        totals.append(
            [ranks, round(first["unknowns"] / ranks), *(cells.max(axis=0) / cells.mean(axis=0)).max(axis=0)]
            + [
                growing[ranks]["iterations"],
                *(round(growing[ranks][name] / 1e6) for name in ("bytes", "memory")),
            ]
        )
    bench.table(
        ["Ranks", "Phase", "Mean work, ms", "Most over mean", "Messages", "kB", "Collectives"], phases, 3
    )
    bench.table(
        ["Ranks", "Unknowns each", "Cells", "Band", "Cut", "Iterations", "MB moved", "Peak MB"], totals, 3
    )
    for name, most in (("bytes", 1.5), ("memory", 1.5), ("iterations", 1.25)):
        bench.target(f"{name} on 32 ranks over 4", growing[32][name] / growing[4][name], high=most)


def _weak_scaling(bench: Bench, dimension: int) -> None:
    runs = {
        ranks: _counted(
            bench, dimension, ranks, STEPS, [*_swarm(dimension, ranks, CELLS[dimension]), "time.step=0.02"]
        )
        for ranks in BOXES[dimension]
    }
    _report(bench, runs)


def ranks_2d(bench: Bench) -> None:
    _weak_scaling(bench, 2)


def ranks_3d(bench: Bench) -> None:
    _weak_scaling(bench, 3)


def ranks_adapted(bench: Bench) -> None:
    """A fine zone that few of the base mesh's cells hold, on 32 ranks."""
    records = _counted(bench, 2, 32, 8, ["constants.n=8", "adapt.levels=5", "time.step=0.02"])
    bench.target("changes of mesh", records[0]["mesh_changes"], low=1)
    most, mean = _column(records, "searched").max(), _column(records, "pressure_cells").mean()
    bench.target(f"most cells that a rank receives, over the mean share of {mean:.0f}", most / mean, high=4)
