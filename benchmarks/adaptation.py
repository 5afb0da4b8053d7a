"""Meshes that follow the interface. Run nothing else beside those that are timed."""

import numpy as np

from firedrake_cutfem.results.pictures import Pictures
from verification.cases import QUARTER, RIGHT_HALF
from verification.measures import Columns, drift

from . import hysing
from .harness import Bench, Result, error_against_time, panels
from .peers import run_basilisk
from .speed_3d import DEFAULTS

#: Of case 1 of Adelsberger et al., from the reference of `basilisk-3d`.
PEAK_VELOCITY_3D = 0.35829


def changing_share(columns: Columns) -> float:
    """Of the wall time: what the steps that start with a new mesh take beyond those that follow them."""
    seconds = np.diff(columns["wall_time"])
    changes = np.flatnonzero(np.diff(columns["mesh_changes"]))
    usual = seconds[np.where(changes + 1 < len(seconds), changes + 1, changes - 1)]
    return (seconds[changes] - usual).sum() / columns["wall_time"][-1]


def _pair(bench: Bench, example: str, base: list[int], levels: int, *common: str) -> tuple[Result, Result]:
    """The uniform run and the adapted one, both timed. Their costs are reported."""
    label, adapted = f"{example}_{base[0]}", (f"mesh.cells={base}", f"adapt.levels={levels}")
    bench.run(
        "warm_up", example, *common, f"mesh.cells={base}", "adapt.levels=1", "time.end=0.1", is_timed=True
    )
    fine = [each << levels for each in base]
    runs = (
        bench.run(f"{label}_uniform", example, *common, f"mesh.cells={fine}", is_timed=True),
        bench.run(f"{label}_adapted", example, *common, *adapted, is_timed=True),
    )
    rows = zip((fine, f"{base}, {levels} levels"), runs, strict=True)
    bench.table(
        ["mesh", "CPU seconds", "mean unknowns"],
        ([name, run.cpu_seconds, round(run.columns["unknowns"].mean())] for name, run in rows),
    )
    bench.target("share of the changes of mesh", changing_share(runs[1].columns), high=0.2)
    return runs


def adapt_2d(bench: Bench) -> None:
    for base in ([5, 20], [9, 36]):
        runs = _pair(bench, "rising_bubble_2d", base, 3, *RIGHT_HALF, "time.step=0.02", "output.every=1")
        uniform, adapted = (
            hysing.error(
                *(run.columns[name] for name in ("time", "centroid_y", "velocity_y")), bench.arguments.hysing
            )
            for run in runs
        )
        bench.target(f"E, {adapted:.2g}, over the uniform mesh's, {uniform:.2g}", adapted / uniform, high=1.5)
        bench.target("CPU time over the uniform mesh's", runs[1].cpu_seconds / runs[0].cpu_seconds, high=0.3)


def adapt_3d(bench: Bench) -> None:
    common = ("time.end=1", "output.every=1")
    runs = _pair(bench, "bubble_3d_fast", [3, 3, 12], 2, *DEFAULTS, *common)
    uniform, adapted = (abs(run.columns["velocity_z"].max() / PEAK_VELOCITY_3D - 1) for run in runs)
    bench.target(
        f"error of the peak, {adapted:.2g}, over the uniform's, {uniform:.2g}", adapted / uniform, high=1.5
    )
    bench.target("CPU time over the uniform mesh's", runs[1].cpu_seconds / runs[0].cpu_seconds, high=0.25)

    runs = _pair(bench, "bubble_3d_ellipsoidal", [4, 4, 8], 2, *QUARTER, *common)
    uniform, adapted = (run.columns["velocity_z"].max() for run in runs)
    bench.target("peak velocity over the uniform mesh's", adapted / uniform, 0.995, 1.005)
    bench.target("CPU time over the uniform mesh's", runs[1].cpu_seconds / runs[0].cpu_seconds, high=0.25)


def long_rise(bench: Bench) -> None:
    result = bench.run("long_rise", "long_rise", is_timed=True)
    columns = result.columns
    diameters = (columns["centroid_y"] - columns["centroid_y"][0]) / 0.5
    bench.target("diameters risen", diameters[-1], 40)
    rows = []
    for first, last in ((2, 10), (32, 40)):
        steps = np.flatnonzero((first < diameters) & (diameters < last))
        seconds = np.diff(columns["wall_time"][steps]).mean()
        rows.append([f"{first} to {last}", seconds, round(columns["unknowns"][steps].mean())])
    bench.table(["diameters", "seconds a step, with changes of mesh", "unknowns"], rows)
    bench.target("a step at the end over one at the start", rows[1][1] / rows[0][1], high=1.1)
    bench.say(
        f"  {columns['mesh_changes'][-1]:.0f} changes of mesh take {changing_share(columns):.0%} of the run"
    )
    bench.say_cost(columns)


def filaments(bench: Bench) -> None:
    """Hysing's case 2. The errors in y_c are against a run with one level more than the example."""
    example, rows = "rising_bubble_2d_case2_adapted", {}
    reference = bench.run("filaments_reference", example, "adapt.levels=4")

    def error(times: np.ndarray, heights: np.ndarray) -> float:
        expected = np.interp(times, reference.columns["time"], reference.columns["centroid_y"])
        return abs(heights - expected).max() / expected[-1]

    bench.run("warm_up", example, "time.end=0.1", is_timed=True)
    for levels in (1, 2, 3):
        _, columns, seconds = bench.run(
            f"filaments_{levels}", example, f"adapt.levels={levels}", is_timed=True
        )
        rows[f"levels = {levels}"] = (
            seconds,
            error(columns["time"], columns["centroid_y"]),
            columns["centroid_y"][-1],
        )
        bench.say(
            f"  levels = {levels}: at most {columns['bodies'].max():.0f} bodies; drift {drift(columns):.2%}"
        )
    ours = [row[:2] for row in rows.values()]
    for program in bench.arguments.basilisk_adaptive or ():
        seconds, (times, heights, _) = run_basilisk(program)
        its_error = error(times, heights)
        rows[f"Basilisk, {program.name}"] = seconds, its_error, heights[-1]
        cheapest = min((cost for cost, our_error in ours if our_error <= its_error), default=np.nan)
        bench.say(f"  the cheapest run as accurate as {program.name}: {cheapest / seconds:.2f} of its time")
    bench.table(
        ["run", "CPU seconds", "error in y_c", "y_c(3)"], ([name, *row] for name, row in rows.items())
    )
    theirs = [row[:2] for row in rows.values()][len(ours) :]
    bench.save(
        error_against_time("error in y_c", {"firedrake_cutfem": ours, "Basilisk": theirs}), "error_and_time"
    )
    bench.say(f"  reference: y_c(3) = {reference.columns['centroid_y'][-1]:.5f}")
    bench.target("bodies, at most", reference.columns["bodies"].max(), high=1)
    bench.target("area drift", drift(reference.columns), high=0.02)
    figure, axes = panels(3, height=4.5)
    pictures = Pictures(reference.folder)
    for axis, time in zip(axes, (0.6, 1.8, 3.0), strict=True):
        pictures.draw_mesh(axis, min(pictures.times, key=lambda other: abs(other - time)))
        axis.set(ylim=(0.2, 1.5))
    bench.save(figure, "filaments")


def skirt(bench: Bench) -> None:
    columns = bench.run(
        "skirt", "bubble_3d_skirted", *QUARTER, "mesh.cells=[4, 4, 8]", "adapt.levels=3"
    ).columns
    bench.target("volume correction", drift(columns), high=0.02)
    bench.say(f"  up to {columns['unknowns'].max():,.0f} unknowns")
    bench.say_cost(columns)


def balance(bench: Bench) -> None:
    """It counts work, so the ranks need no cores of their own."""
    settings = ("mesh.cells=[8, 16]", "adapt.levels=3", "time.step=0.025", "time.end=1.5", "output.every=1.5")
    runs = {}
    for ranks in (1, 2, 4, 8):
        runs[ranks] = columns = bench.run(
            f"balance_{ranks}", "rising_bubble_2d", *settings, ranks=ranks
        ).columns
        name = f"{ranks} ranks, with {columns['mesh_changes'][-1]:.0f} new meshes or partitions"
        bench.target(f"{name}: the largest load over the mean", columns["imbalance"].max(), high=1.3)
        difference = abs(columns["velocity_y"] - runs[1]["velocity_y"]).max() / runs[1]["velocity_y"].max()
        bench.target(f"{ranks} ranks: difference from one in the rise velocity", difference, high=1e-4)
