"""The time to an answer on case 1 of Adelsberger et al. Run nothing else meanwhile."""

import numpy as np
from scipy.interpolate import CubicSpline

from verification.measures import Columns

from .harness import Bench, error_against_time
from .peers import run_basilisk

EXAMPLE = "bubble_3d_fast"
#: The example's own mesh and step, with a coarser mesh and a finer pair.
LEVELS = {
    "coarser": ("mesh.cells=[4, 4, 16]",),
    "example": (),
    "finer": ("mesh.cells=[5, 5, 20]", "time.step=0.075"),
}
REFERENCES = {
    "next to the reference": ("mesh.cells=[7, 7, 28]", "time.step=0.05"),
    "reference": ("mesh.cells=[9, 9, 36]", "time.step=0.04"),
}
#: What `check` says that the example's elements save.
LOW_ORDER = {"P1-iso-P2": ("mesh.cells=[8, 8, 32]", "method.elements=p1-iso-p2")}
#: The same bubble with P1-iso-P2, on a uniform mesh.
DEFAULTS = ("mesh.cells=[6, 6, 24]", "mesh.grading=1", "method.elements=p1-iso-p2", "time.step=0.05")


def _curves(columns: Columns) -> list[np.ndarray]:
    return [columns[name] for name in ("time", "centroid_z", "velocity_z")]


def error(curves: list[np.ndarray], reference: list[np.ndarray]) -> float:
    """E₃: the larger of the relative errors in z_c and in the peak velocity."""
    (times, heights, velocities), (its_times, its_heights, its_velocities) = curves, reference
    misfit = abs(heights - CubicSpline(its_times, its_heights)(times)).max()
    return max(misfit / its_heights[-1], abs(velocities.max() / its_velocities.max() - 1))


def basilisk_3d(bench: Bench) -> None:
    runs = {
        label: bench.run(f"fast_3d_{label.replace(' ', '_')}", EXAMPLE, *overrides)
        for label, overrides in REFERENCES.items()
    }
    reference = _curves(runs["reference"].columns)
    bench.run("warm_up", EXAMPLE, "time.end=0.6", is_timed=True)
    bench.run("warm_up", EXAMPLE, *DEFAULTS, "time.end=0.6", is_timed=True)
    for label, overrides in (LEVELS | LOW_ORDER).items():
        runs[label] = bench.run(f"fast_3d_{label}", EXAMPLE, *overrides, is_timed=True)
    results = {label: (run.cpu_seconds or np.nan, _curves(run.columns)) for label, run in runs.items()}
    peers = {f"Basilisk, {path.name}": run_basilisk(path) for path in bench.arguments.basilisk_3d or ()}
    rows = {
        label: (seconds, error(curves, reference), curves[2].max(), curves[1][-1])
        for label, (seconds, curves) in (results | peers).items()
    }
    bench.table(
        ["run", "CPU seconds", "E₃", "peak velocity", "z_c(3)"], ([k, *row] for k, row in rows.items()), 6
    )
    bench.target("the reference's peak velocity", reference[2].max(), 0.3565, 0.3592)
    bench.target("the reference's z_c(3)", reference[1][-1], 1.466, 1.473)
    for label, wanted in (("next to the reference", 3e-4), ("example", 1e-3), ("finer", 1e-3)):
        bench.target(f"E₃, {label}", rows[label][1], high=wanted)
    if peers:
        finest = rows[list(peers)[-1]]
        bench.target("CPU time over that of the last Basilisk", rows["example"][0] / finest[0], high=0.25)
    codes = {"firedrake_cutfem": LEVELS, "Basilisk": peers}
    points = {name: [rows[label][:2] for label in labels] for name, labels in codes.items()}
    bench.save(error_against_time("E₃", points), "error_and_time_3d")
