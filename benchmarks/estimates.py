"""What the command estimates, beside the truth: `converge`'s errors and `check`'s time. And `plot`'s time."""

import os
import re
import sys
from functools import partial
from pathlib import Path
from timeit import repeat

import numpy as np
from scipy.interpolate import CubicSpline

from verification.cases import EXAMPLES
from verification.measures import read_columns

from .gallery import run_example
from .harness import Bench, execute
from .race import CASES, COURSES, VARIED, Race

COMMAND = (sys.executable, "-m", "firedrake_cutfem")
#: For each case of the race, the mesh and the number of steps of a run that is at least twice as fine.
REFERENCES = {
    "bubble_2d": (24, 240),
    "standing_wave": (32, 800),
    "viscous_bubble": (20, 200),
    "ringing_drop": (32, 600),
    "dam_break": (56, None),
    "bubble_3d": (8, 60),
}


def converge(bench: Bench) -> None:
    rows, ratios = [], {}
    for name, (n, steps) in REFERENCES.items():
        exact, folder = (
            Race(bench, name, [1] * len(VARIED), "converge").reference(n, steps),
            bench.folder / name,
        )
        execute([*COMMAND, "converge", CASES / f"{name}.toml", "--output", folder, "--overwrite"])
        found = np.genfromtxt(
            folder / "convergence.csv", delimiter=",", names=True, dtype=None, encoding="utf-8"
        )
        finest, measure = read_columns(folder / "run_1"), COURSES[name].measure
        for row in found[
            np.isin(found["quantity"], list(exact)) & np.isfinite(found["error"] + found["order"])
        ]:
            ratios[name, str(row["quantity"])] = row["error"] / abs(row["value"] - exact[row["quantity"]][-1])
        (row,) = found[found["quantity"] == measure]
        errors = abs(finest[measure] - CubicSpline(exact["time"], exact[measure])(finest["time"]))
        rows.append(
            [name, measure, row["order"], row["error"], errors[-1], row["largest_error"], errors.max()]
        )
        for kind, ratio in (
            ("error", row["error"] / errors[-1]),
            ("largest error", row["largest_error"] / errors.max()),
        ):
            if np.isfinite(ratio):
                bench.target(f"{name}: the estimated {kind} over the true one", ratio, 1 / 3, 3)
    bench.table(["case", "quantity", "order", "error", "true", "largest error", "true"], rows, digits=2)
    far_off = {key: round(float(ratio), 2) for key, ratio in ratios.items() if not 1 / 3 <= ratio <= 3}
    bench.say(f"Of {len(ratios)} estimates for diagnostics.csv, these are off by more than three: {far_off}")


def check_time(bench: Bench) -> None:
    """Against the mean step of each example's run, but for the first, which compiles."""
    rows = []
    for path in sorted(EXAMPLES.glob("*.toml")):
        said, _ = execute([*COMMAND, "check", path])
        (seconds,) = re.findall(r"about (\S+) seconds a step", said)
        columns = run_example(bench, path.stem).columns
        if len(steps := np.diff(columns["wall_time"])[1:]):
            rows.append([path.stem, float(seconds), steps.mean(), float(seconds) / steps.mean()])
    bench.table(["example", "estimate", "mean step", "ratio"], rows, digits=2)
    bench.target("the least ratio", min(row[-1] for row in rows), low=0.5)
    bench.target("the greatest ratio", max(row[-1] for row in rows), high=2)


def plot_time(bench: Bench) -> None:
    """Whole processes, the best of five. With --release, that checkout runs the demo and draws it too."""
    seconds = []
    for label, checkout in (("here", Path(__file__).parents[1]), ("release", bench.arguments.release)):
        if checkout:
            environment = os.environ | {"PYTHONPATH": str(checkout.resolve()), "PYTHONDONTWRITEBYTECODE": ""}
            folder, options = (bench.folder / label).resolve(), {"cwd": checkout, "env": environment}
            demo = ("--set", "mesh.cells=[12, 24]", "--set", "time.step=0.03125", "--overwrite")
            execute([*COMMAND, "run", "examples/rising_bubble_2d.toml", "--output", folder, *demo], **options)
            draw = partial(execute, [*COMMAND, "plot", folder], **options)
            seconds.append(min(repeat(draw, number=1, repeat=5)))
            bench.say(f"- {label}: {seconds[-1]:.2f} s")
    if len(seconds) == 2:
        bench.target("the time over the release's", seconds[0] / seconds[1], high=1 / 3)
