"""The three 3D bubbles of Frachon and Zahedi."""

import numpy as np

from firedrake_cutfem.results.pictures import Pictures
from verification.cases import QUARTER, simulation
from verification.measures import Columns, drift

from .harness import Bench, panels

#: The outer viscosity and the published Reynolds number.
BUBBLES = {"spherical": (62.0, 1.77), "ellipsoidal": (35.0, 4.63), "skirted": (11.0, 19.8)}


def _reynolds(columns: Columns, viscosity: float) -> np.ndarray:
    return 1000 * 0.5 / viscosity * columns.get("velocity_z", columns["velocity_y"])


def bubbles_3d(bench: Bench) -> None:
    domain = (*QUARTER, "mesh.cells=[10, 10, 40]") if bench.arguments.quarter else ()
    figure, axes = panels(3)
    rows, peaks = [], {}
    for axis, (name, (viscosity, published)) in zip(axes, BUBBLES.items(), strict=True):
        result = bench.run(name + "_quarter" * bool(domain), f"bubble_3d_{name}", *domain)
        reynolds, times = _reynolds(result.columns, viscosity), result.columns["time"]
        peaks[name] = reynolds.max()
        rows.append([name, peaks[name], published, np.interp(1.5, times, reynolds), drift(result.columns)])
        bench.target(f"{name}, Re over the published value", peaks[name] / published, 0.95, 1.05)
        Pictures(result.folder).draw_surface(axis, 1.5)
        axis.set_title(name)
    bench.table(["bubble", "peak Re", "published", "Re at t = 1.5", "volume drift"], rows)
    bench.save(figure, "bubbles_3d")
    axisymmetric = _reynolds(bench.run("axisymmetric", "bubble_axisymmetric").columns, 35.0).max()
    bench.say(f"\nAxisymmetric ellipsoidal bubble: peak Re {axisymmetric:.4g}")
    bench.target("axisymmetric over 3D", axisymmetric / peaks["ellipsoidal"], 0.97, 1.03)


def long_steps(bench: Bench) -> None:
    """The spherical bubble's stiff fluids, at multiples of the explicit capillary step limit."""
    stiff = ("outer.viscosity=62", "inner.viscosity=0.62", "interface.surface_tension=245", "time.end=1.5")
    start = simulation("bubble_axisymmetric", *stiff)
    limit, rows = start.live.step_limits().capillary, []
    for factor in (2, 10, 20):
        step = f"time.step={factor * limit:.4g}"
        columns = bench.run(f"long_steps_{factor}", "bubble_axisymmetric", *stiff, step).columns
        rows.append([factor, factor * limit, _reynolds(columns, 62.0)[-1], drift(columns)])
    bench.table(["multiple of the limit", "Δt", "Re at t = 1.5", "volume drift"], rows)
    bench.target("Re at 10 times the limit, over that at 2", rows[1][2] / rows[0][2], 0.99, 1.01)
