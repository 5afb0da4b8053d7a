"""The rising bubbles of Hysing et al., Int. J. Numer. Meth. Fluids 60 (2009)."""

from pathlib import Path

import numpy as np
from scipy.interpolate import CubicSpline

from firedrake_cutfem.results.pictures import Pictures
from verification.cases import RIGHT_HALF
from verification.measures import Columns, drift, order

from .harness import Bench, Result, panels

QUANTITIES = {"circularity": 2, "centroid_y": 3, "velocity_y": 4}
GROUPS = {"TP2D": "g1l?", "FreeLIFE": "g2l3", "MooNMD": "g3l4"}
LEAST_CIRCULARITY, PEAK_VELOCITY, FINAL_HEIGHT = 0.9013, 0.24164, 1.08175


def error(times: np.ndarray, heights: np.ndarray, velocities: np.ndarray, reference: Path | None) -> float:
    """E: the larger of the relative errors in y_c and in the peak velocity.

    Without the reference curve, y_c is compared at t = 3 alone.
    """
    misfit = abs(heights[-1] - FINAL_HEIGHT)
    if reference:
        curve = np.loadtxt(reference / "c1g3l4.txt")
        misfit = abs(heights - np.interp(times, curve[:, 0], curve[:, 3])).max()
    return max(misfit / FINAL_HEIGHT, abs(velocities.max() / PEAK_VELOCITY - 1))


def _draw(bench: Bench, result: Result, case: int) -> None:
    figure, axes = panels(3)
    for axis, (name, column) in zip(axes, QUANTITIES.items(), strict=True):
        axis.plot(result.columns["time"], result.columns[name], "k", label="firedrake_cutfem")
        for group, pattern in GROUPS.items() if bench.arguments.hysing else ():
            curve = np.loadtxt(next(bench.arguments.hysing.glob(f"c{case}{pattern}.txt")))
            axis.plot(curve[:, 0], curve[:, column], ":", label=group)
        axis.set(xlabel="time", title=name, xlim=(0, 3))
    axes[1].legend()
    bench.save(figure, f"hysing_{case}_curves")
    pictures = Pictures(result.folder)
    figure, (outlines, pressure, speed) = panels(3, height=4.5)
    pictures.draw_outlines(outlines, pictures.times[::5])
    pictures.draw_field(pressure, "pressure", min(pictures.times, key=lambda time: abs(time - 1.5)))
    pictures.draw_field(speed, "speed", pictures.times[-1])
    bench.save(figure, f"hysing_{case}")


def hysing_1(bench: Bench) -> None:
    result = bench.run("hysing_1", "rising_bubble_2d")
    columns = result.columns
    bench.target("least circularity", columns["circularity"].min(), 0.9003, 0.9023)
    bench.target("peak rise velocity", columns["velocity_y"].max(), 0.2412, 0.2422)
    bench.target("y_c(3)", columns["centroid_y"][-1], 1.0797, 1.0837)
    bench.target("area drift", drift(columns), high=0.002)
    _draw(bench, result, 1)


def _norms(columns: Columns, finest: Columns, name: str) -> list[float]:
    reference = CubicSpline(finest["time"], finest[name])(columns["time"])
    difference = columns[name] - reference
    return [np.linalg.norm(difference, p) / np.linalg.norm(reference, p) for p in (1, 2, np.inf)]


def hysing_1_orders(bench: Bench) -> None:
    def half(cells: int, steps_per_time: int, *overrides: str) -> Columns:
        size = f"mesh.cells=[{cells // 2}, {2 * cells}]", f"time.step={1 / steps_per_time}"
        label = f"hysing_1_half_{cells}_{steps_per_time}"
        return bench.run(label, "rising_bubble_2d", *RIGHT_HALF, *size, *overrides).columns

    meshes = (10, 14, 20)
    runs, finest = [half(n, 2 * n) for n in meshes], half(48, 96)
    rows = []
    for name in QUANTITIES:
        errors = np.array([_norms(run, finest, name) for run in runs]).T
        rows += [[name, p, *e, order(meshes, e)] for p, e in zip(("l₁", "l₂", "l∞"), errors, strict=True)]
    bench.table(["quantity", "norm", *(f"1/h = {n}" for n in meshes), "order"], rows, digits=3)
    bench.target("least order in h", min(row[-1] for row in rows), 1.7)

    steps = (5, 10, 20)
    runs, finest = [half(32, n, "time.end=1") for n in steps], half(32, 80, "time.end=1")
    rows = []
    for name in QUANTITIES:
        errors = [_norms(run, finest, name)[1] for run in runs]
        rows.append([name, *errors, order(steps, errors)])
    bench.table(["l₂ error to t = 1", *(f"1/Δt = {n}" for n in steps), "order"], rows, digits=3)
    bench.target("least order in Δt", min(row[-1] for row in rows), 1.8)


def hysing_2(bench: Bench) -> None:
    result = bench.run("hysing_2", "rising_bubble_2d_case2")
    columns = result.columns
    bench.target("first peak", columns["velocity_y"][columns["time"] < 1.3].max(), 0.249, 0.254)
    bench.target("second peak", columns["velocity_y"][columns["time"] > 1.5].max(), 0.237, 0.246)
    bench.target("y_c(3)", columns["centroid_y"][-1], 1.120, 1.145)
    bench.target("area drift", drift(columns), high=0.02)
    _draw(bench, result, 2)


VARIANTS = (
    "pressure_form=b1",
    "nitsche=non-symmetric",
    "weights=density",
    "weights=cut",
    "pressure_ghost_penalty=0.01",
    "velocity_ghost_penalty=0.5",
    "ghost_scaling=viscous",
    "surface_force=curvature-vector",
    "surface_force=laplace-beltrami",
    "curvature_facet_penalty=0.01",
    "redistancing=sussman-fatemi",
    "redistancing_tolerance=0.2",
    "time_quadrature=trapezoidal",
)


def variants(bench: Bench) -> None:
    """Case 1 on a coarse mesh with one option changed at a time."""
    coarse, rows = (*RIGHT_HALF, "mesh.cells=[10, 40]", "time.step=0.025"), []
    for choice in ("", *VARIANTS):
        overrides = [f"method.{choice}"] * bool(choice)
        columns = bench.run(f"variant_{choice}", "rising_bubble_2d", *coarse, *overrides).columns
        found = columns["circularity"].min(), columns["velocity_y"].max(), columns["centroid_y"][-1]
        errors = np.divide(found, (LEAST_CIRCULARITY, PEAK_VELOCITY, FINAL_HEIGHT)) - 1
        rows.append([f"`{choice}`" if choice else "defaults", *(100 * errors), 100 * drift(columns)])
    bench.table(["errors in %", "least circularity", "peak velocity", "y_c(3)", "area drift"], rows, digits=2)
