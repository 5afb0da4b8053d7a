"""Solids that are cut from the mesh, and walls that wet."""

from collections.abc import Iterator
from time import process_time

import numpy as np
from scipy.signal import find_peaks

from verification import solids
from verification.cases import load
from verification.measures import Columns, read_columns
from verification.solids import history

from .gallery import run_example
from .harness import Bench

PAIRS = ("p1-iso-p2", "taylor-hood")


def _tables(bench: Bench, example: str, *names: str) -> Columns:
    folder = run_example(bench, example).folder
    return {key: values for name in names for key, values in read_columns(folder, name).items()}


def _within(bench: Bench, name: str, value: float, exact: float, share: float) -> None:
    bench.target(f"{name}, {value:.6g}, over {exact:.6g}", value / exact, 1 - share, 1 + share)


def _torque_error(elements: str, cells: int, *overrides: str) -> float:
    columns = history("couette", f"method.elements={elements}", f"mesh.cells={[cells] * 2}", *overrides)
    return columns["rotor_torque"][-1] / solids.couette_torque(0.4, 0.9) - 1


def fixed_solids(bench: Bench) -> None:
    columns = _tables(bench, "cylinder_in_channel", "diagnostics", "solids", "probes")
    last = {name: values[-1] for name, values in columns.items()}
    bench.target("unknowns", last["unknowns"], high=60_000)
    _within(bench, "drag", 500 * last["cylinder_force_x"], 5.579535, 0.001)
    _within(bench, "lift", 500 * last["cylinder_force_y"], 0.0106189, 0.05)
    _within(bench, "pressure difference", last["front_pressure"] - last["rear_pressure"], 0.11752, 0.01)

    meshes, rows = (16, 32, 64), []
    for elements, order in zip(PAIRS, (2, 3), strict=True):
        errors = [solids.couette_error(elements, cells) for cells in meshes]
        rows += [[elements, n, e, _torque_error(elements, n)] for n, e in zip(meshes, errors, strict=True)]
        bench.target(f"Couette's order, {elements}", np.log2(errors[0] / errors[2]) / 2, low=order - 0.2)
        shifts = np.random.default_rng(1).uniform(-0.04, 0.04, (5, 2))
        boxes = (f"mesh.box={[(shift - 1).tolist(), (shift + 1).tolist()]}" for shift in shifts)
        spread = np.ptp([_torque_error(elements, 24, box) for box in boxes])
        bench.target(f"spread of the torque over 5 shifts, {elements}", spread, high=1e-3)
    bench.table(["elements", "cells", "velocity's error", "torque's error"], rows, digits=2)


def moving_solids(bench: Bench) -> None:
    for elements in PAIRS:
        carried, held = (
            history("cylinder_in_channel", *solids.CARRIED, f"method.elements={elements}", *overrides)
            for overrides in ((), ("solid.cylinder.velocity=[0, 0]",))
        )
        force = np.hypot(carried["cylinder_force_x"], carried["cylinder_force_y"]).max()
        bench.target(f"carried over held, {elements}", force / held["cylinder_force_x"][-1], high=1e-3)
    for height, rate in ((2, -0.419573), (4, -0.482079)):
        found = history("cylinder_in_shear", f"constants.H={height}")["cylinder_rotation"][0]
        _within(bench, f"rate in shear, H = {height}", found, rate, 0.005)
    speeds = _tables(bench, "settling_sphere", "solids")["sphere_velocity_y"]
    _within(bench, "the sphere's peak speed", -speeds.min(), 0.123, 0.04)

    heights = _tables(bench, "floating_cylinder", "solids")["cylinder_position_y"] / 0.05
    extremes = heights[find_peaks(abs(heights), prominence=0.05)[0]]
    for place, exact in enumerate((-0.641, 0.305)):
        _within(bench, f"the floating cylinder's extreme {place + 1}", extremes[place], exact, 0.1)
    for density in (0.75, 0.05):
        # It is let go above its level, and has settled by the end.
        level = 1 - solids.draught(density)
        given = f"constants.density={density}", f"constants.height={level + 0.02}", "time.end=40"
        given += f"mesh.focus=[[0, {level - 1.3}], [2, {level + 1.3}]]", "mesh.box=[[0, -12], [30, 3]]"
        columns = read_columns(bench.run(f"floating_{density}", "floating_cylinder", *given).folder, "solids")
        found = 1 - columns["cylinder_position_y"][columns["time"] > 30].mean()
        _within(bench, f"draught at the density {density}", found, solids.draught(density), 0.01)


def wetting(bench: Bench) -> None:
    rows = []
    for solid, angle in ((s, a) for s in ("plane", "cylinder", "sphere") for a in (30, 60, 150)):
        # While a drop spreads on the plane, the box pushes it along. So the drift is that of one at rest.
        spreading, resting = (
            history("drop_on_cylinder", *solids.drop_overrides(solid, angle, start, 8), "time.end=15")
            for start in (90, angle)
        )
        radius, tilt = (1 + (solid == "sphere")) / spreading["pressure_jump"][-1], np.radians(20)
        along = (np.cos(tilt), np.sin(tilt)) if solid == "plane" else (1, 0)
        drift = np.ptp(along[0] * resting["centroid_x"] + along[1] * resting["centroid_y"])
        rows.append([solid, angle, 100 * (radius / solids.drop_radius(solid, angle) - 1), drift])
    bench.table(["solid", "angle", "radius' error in %", "drift"], rows, digits=2)
    bench.target("largest error of a radius in %", max(abs(row[2]) for row in rows), high=1)
    bench.target(
        "largest drift, where the volume's ball has the radius 0.5", max(row[3] for row in rows), high=0.005
    )

    errors = [
        solids.plug_angle(wall, keys) - angle
        for keys, angle in solids.LAWS.values()
        for wall in ("mesh", "solid", "moving solid")
    ]
    bench.target("largest error of a moving line's angle in degrees", abs(np.array(errors)).max(), high=1)
    slope = solids.washburn_slope(history("capillary_overshoot", *solids.CHANNEL))
    _within(bench, "Lucas and Washburn's slope", slope, 1, 0.03)
    peak = _tables(bench, "capillary_overshoot", "diagnostics")["min_y"].max()
    _within(bench, "Gründing's peak", peak, 0.0231, 0.02)


def solid_cost(bench: Bench) -> None:
    """A post above the rising bubble. The runs take their steps in turns, so both see the same machine."""
    post = "solid.post.inside=hypot(x - 0.45, y - 1.5) < 0.12"
    for elements, cells in (("p1-iso-p2", 20), ("p1-iso-p2", 40), ("taylor-hood", 20)):
        given = f"method.elements={elements}", f"mesh.cells={[cells, 2 * cells]}"
        runs = [
            load("rising_bubble_2d", *given, *more).simulation().run(1, 0.5 / cells) for more in ((), (post,))
        ]
        seconds = np.array([[seconds_of_step(run) for run in runs] for _ in range(30)])
        without, with_post = np.median(seconds[5:], axis=0)
        bench.target(
            f"a step with the post over one without, {elements}, {cells}", with_post / without, high=1.3
        )


def seconds_of_step(run: Iterator) -> float:
    start = process_time()
    next(run)
    return process_time() - start
