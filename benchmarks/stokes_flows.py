"""Bubbles and drops without inertia."""

import numpy as np
from matplotlib.collections import LineCollection

from firedrake_cutfem.results.pictures import Pictures
from verification import exact
from verification.measures import deformation

from .harness import Bench, Result, panels

RADIUS = 0.5


def _strained(bench: Bench, rate: float, size: int) -> Result:
    box = f"mesh.box=[[0, 0], [{size}, {size}]]", f"mesh.grading={1 + 19 * (size - 0.5) / 5.5:.3g}"
    return bench.run(f"straining_{rate}_{size}", "straining_flow", *box, f"constants.strain_rate={rate}")


def straining(bench: Bench) -> None:
    cases = [(0.2, 2), (0.2, 4), *((rate, 6) for rate in (0.1, 0.2, 0.3, 0.4, 0.5))]
    results = {case: _strained(bench, *case) for case in cases}
    found = {case: deformation(result.columns) for case, result in results.items()}
    errors = {case: found[case] / exact.straining_deformation(RADIUS * case[0]) - 1 for case in cases}
    bench.table(
        ["Q", "L", "D", "exact D, unbounded", "difference in %"],
        ([*c, found[c], exact.straining_deformation(RADIUS * c[0]), 100 * errors[c]] for c in cases),
    )
    bench.target("difference at Q = 0.2, L = 6", errors[0.2, 6], -0.03, 0.03)
    bench.target("its change with L", np.diff([abs(errors[0.2, size]) for size in (2, 4, 6)]).max(), high=0)

    figure, (curve, shapes) = panels(2)
    rates = np.linspace(0, 0.55)
    curve.plot(rates, [exact.straining_deformation(RADIUS * rate) for rate in rates], "k--", label="exact")
    curve.plot([rate for rate, _ in cases[2:]], [found[case] for case in cases[2:]], "o", label="L = 6")
    curve.set(xlabel="Q", ylabel="D")
    for colour, size in enumerate((2, 4, 6)):
        pictures = Pictures(results[0.2, size].folder)
        outline = pictures.surface(pictures.times[-1])
        shapes.add_collection(LineCollection(outline, colors=f"C{colour}", label=f"L = {size}"))
    d, angles = exact.straining_deformation(0.2 * RADIUS), np.linspace(0, 2 * np.pi, 200)
    stretch = np.sqrt((1 + d) / (1 - d))
    shapes.plot(RADIUS * stretch * np.cos(angles), RADIUS / stretch * np.sin(angles), "k--", label="exact")
    shapes.set(aspect="equal", title="Q = 0.2")
    curve.legend(), shapes.legend()
    bench.save(figure, "straining")


def marangoni(bench: Bench) -> None:
    speed, rows = exact.marangoni_speed(RADIUS, -0.1, 1.5), []
    for size in (3, 6, 12):
        box = f"mesh.box=[[0, -{size}], [{size}, {size}]]", f"mesh.grading={1 + 19 * (size - 0.6) / 5.4:.3g}"
        columns = bench.run(f"marangoni_{size}", "marangoni_drop", *box).columns
        travelled = columns["centroid_y"][-1] - columns["centroid_y"][0]
        rows.append([size, travelled / columns["time"][-1] / speed, (RADIUS / size) ** 2])
    bench.table(["L", "speed over the exact one", "(R/L)²"], rows)
    bench.target("speed over the exact one, L = 12", rows[-1][1], 0.99, 1.01)
