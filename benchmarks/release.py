"""The time of a step beside that in another checkout. Run nothing else meanwhile."""

import os
import sys
from pathlib import Path

import numpy as np

from verification.measures import Columns, read_columns

from .harness import Bench, execute
from .race import CASES

#: Each of the race's cases with its settings, and the most that its step may take of the other checkout's.
STEPS = {
    "standing_wave": (("constants.n=16", "time.step=0.025", "time.end=2"), 0.4),
    "bubble_3d": (("constants.n=8", "time.step=0.05", "time.end=1"), 0.6),
}


def _run_in(checkout: Path, folder: Path, name: str, *overrides: str) -> Columns:
    command = [sys.executable, "-m", "firedrake_cutfem", "run", CASES / f"{name}.toml", "--overwrite"]
    settings = ("method.elements=p1-iso-p2", "output.every=100", *overrides)
    command += ["--output", folder.resolve(), *(word for setting in settings for word in ("--set", setting))]
    environment = {"PYTHONPATH": str(checkout.resolve()), "OMP_NUM_THREADS": "1"}
    execute(command, cwd=checkout, env=os.environ | environment)
    return read_columns(folder)


def release(bench: Bench) -> None:
    """With the same mesh, elements and step. The median leaves out the steps that compile."""
    checkouts = {"this": Path(__file__).parents[1], "other": bench.arguments.release}
    for name, (overrides, most) in STEPS.items():
        runs = {
            label: _run_in(checkout, bench.folder / f"{name}_{label}", name, *overrides)
            for label, checkout in checkouts.items()
            if checkout
        }
        steps = {label: np.median(np.diff(run["wall_time"][1:])) for label, run in runs.items()}
        bench.table(
            [name, "unknowns", "seconds a step", "iterations a step"],
            (
                [k, round(run["unknowns"][-1]), steps[k], run["linear_iterations"][2:].mean()]
                for k, run in runs.items()
            ),
        )
        if "other" in runs:
            bench.target(
                f"{name}: a step over the other checkout's", steps["this"] / steps["other"], high=most
            )
            if "velocity_z" in runs["this"]:
                this, other = (run["velocity_z"][1:] for run in runs.values())
                bench.target(
                    "largest relative change in the rise velocity", abs(this / other - 1).max(), high=3e-3
                )
