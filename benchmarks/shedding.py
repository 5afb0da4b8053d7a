"""Bubbles and drops that pinch off from an inlet, and a long bubble in a tube."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from firedrake_cutfem.results.pictures import Pictures
from verification import exact
from verification.measures import read_columns, shed_volumes

from .harness import Bench, Result, panels


def _shed(bench: Bench, result: Result, label: str, inlet: Sequence[float] = (0, 0)) -> np.ndarray:
    volumes = shed_volumes(read_columns(result.folder, "bodies"), inlet)
    bench.say(f"- {label}: volumes {', '.join(f'{volume:.4g}' for volume in volumes)}")
    bench.say_cost(result.columns)
    return volumes


def _train(bench: Bench, example: str, finer: str, inlet: Sequence[float]) -> np.ndarray:
    """The volumes that the example sheds, checked against those on a finer mesh."""
    result = bench.run(example, example)
    volumes = _shed(bench, result, "the example", inlet)
    bench.target("bodies shed", len(volumes), low=3)
    bench.target("minutes", result.columns["wall_time"][-1] / 60, high=10)
    figure, axes = panels(4)
    pictures = Pictures(result.folder)
    for axis, frame in zip(axes, (5, 10, 15, 20), strict=True):
        pictures.draw_outlines(axis, [pictures.times[frame]])
    bench.save(figure, example)
    refined = _shed(bench, bench.run(f"{example}_finer", example, finer), "on a finer mesh", inlet)
    count = min(len(volumes), len(refined), 3)
    bench.target("largest change of a volume", abs(refined[:count] / volumes[:count] - 1).max(), high=0.05)
    return volumes


def orifice(bench: Bench) -> None:
    volumes = _train(bench, "orifice", "mesh.cells=[24, 72]", (0, 0))
    law = exact.orifice_bubble_volume(1e-3, 3e-6, 0.072, 998.0, 9.81)
    bench.say(f"Oguz and Prosperetti: {law:.4g}; the first bubble has {volumes[0] / law:.3g} of that")


def t_junction(bench: Bench) -> None:
    finer = Path(__file__).with_name("t_junction_finer.msh")  # gmsh -2 -clscale 0.75 t_junction.geo
    volumes = _train(bench, "t_junction", f"mesh.file={finer}", (2.5e-4, -2e-4))
    # A slug with round ends, in the channel of the width 1e-4. The water's rate is half of the oil's.
    length = volumes.mean() / 1e-8 + 1 - np.pi / 4
    bench.target("Garstecki's α in L/w = 1 + α Q_drop/Q_carrier", (length - 1) / 0.5, 0.5, 3)


def tap(bench: Bench) -> None:
    volumes = _shed(bench, bench.run("dripping_tap", "dripping_tap"), "the example")
    expected = exact.tap_drop_volume(0.002, 0.072, 996.8 * 9.81)
    bench.target("the first drop over Harkins and Brown's", volumes[0] / expected, 0.9, 1.1)


def taylor_bubble(bench: Bench) -> None:
    for pair in ("p1-iso-p2", "taylor-hood"):
        columns = bench.run(f"taylor_bubble_{pair}", "taylor_bubble", f"method.elements={pair}").columns
        late = columns["time"] > 0.7 * columns["time"][-1]
        speed = np.polyfit(columns["time"][late], columns["max_y"][late], 1)[0] / np.sqrt(9.81 * 0.019)
        bench.target(f"{pair}: the nose's speed over √(gD)", speed, 0.95 * 0.303, 1.05 * 0.303)
        bench.say_cost(columns)
