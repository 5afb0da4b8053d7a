"""Timings beside other codes. Run nothing else meanwhile."""

import json
import os
import tempfile
from pathlib import Path
from time import process_time

import firedrake as fd
import numpy as np
from firedrake import dot, grad

from firedrake_cutfem import ActiveForm, ActiveUnknowns, Cut

from . import hysing
from .harness import Bench, error_against_time, execute

#: The example's own mesh and step, with a coarser and a finer pair.
LEVELS = {
    "coarser": ("mesh.cells=[9, 26]", "time.step=0.075"),
    "example": (),
    "finer": ("mesh.cells=[16, 50]", "time.step=0.03"),
}
#: The cells a side that give about 100,000 cells.
SIDES = {2: 224, 3: 26}
CENTRES = np.linspace(0.47, 0.53, 8).tolist()


def run_basilisk(program: Path) -> tuple[float, list[np.ndarray]]:
    """The CPU seconds; and the times, heights and velocities in the first, fourth and fifth columns."""
    with tempfile.TemporaryDirectory() as folder, open(Path(folder) / "log", "w") as log:
        output, seconds = execute([program.resolve()], cwd=folder, stderr=log)
    table = np.array([line.split()[:5] for line in output.splitlines() if line[:1].isdigit()], dtype=float)
    return seconds, list(table.T[[0, 3, 4]])


def basilisk(bench: Bench) -> None:
    reference, rows = bench.arguments.hysing, {}
    bench.run("warm_up", "rising_bubble_2d_fast", "time.end=0.1", is_timed=True)
    for label, overrides in LEVELS.items():
        _, columns, seconds = bench.run(f"fast_{label}", "rising_bubble_2d_fast", *overrides, is_timed=True)
        curves = (columns[name] for name in ("time", "centroid_y", "velocity_y"))
        rows[label] = seconds, hysing.error(*curves, reference)
    points = {"firedrake_cutfem": list(rows.values())}
    if bench.arguments.basilisk:
        seconds, curves = run_basilisk(bench.arguments.basilisk)
        rows["Basilisk, LEVEL=8"] = seconds, hysing.error(*curves, reference)
        points["Basilisk, LEVEL=8"] = [rows["Basilisk, LEVEL=8"]]
        bench.target("CPU time over Basilisk's", rows["example"][0] / seconds, high=1 / 3)
    bench.table(["run", "CPU seconds", "E"], ([label, *row] for label, row in rows.items()), digits=3)
    for label, wanted in (("coarser", 1e-3), ("example", 2e-4), ("finer", 2e-4)):
        bench.target(f"E, {label}", rows[label][1], high=wanted)
    bench.save(error_against_time("E", points), "error_and_time")


def _recut_and_assemble(dimension: int, degree: int) -> tuple[float, float]:
    """The median time to cut, number and assemble matrix and load; and the last load's sum, as a check."""
    side = SIDES[dimension]
    mesh = fd.UnitSquareMesh(side, side) if dimension == 2 else fd.UnitCubeMesh(side, side, side)
    centre = fd.Constant(0.5)
    offset = fd.SpatialCoordinate(mesh) - fd.as_vector([centre] * dimension)
    distance = fd.sqrt(dot(offset, offset)) - 0.4
    level_set = fd.Function(fd.FunctionSpace(mesh, "CG", 1)).interpolate(distance)
    cut, space = Cut(level_set), fd.FunctionSpace(mesh, "CG", degree)
    u, v, n, inside = fd.TrialFunction(space), fd.TestFunction(space), cut.normal, cut.negative
    nitsche = 20 * degree**2 * side * u * v - dot(grad(u), n) * v - dot(grad(v), n) * u
    matrix = ActiveForm(
        dot(grad(u), grad(v)) * inside.dx + nitsche * cut.interface + inside.ghost_penalty(u, v)
    )
    load, unknowns, times = ActiveForm(v * inside.dx), ActiveUnknowns(space, inside), []
    for position in CENTRES:
        centre.assign(position)
        level_set.interpolate(distance)
        start = process_time()
        cut.update(), unknowns.update()
        assembled = matrix.assemble(unknowns), load.assemble(unknowns)
        times.append(process_time() - start)
    return np.median(times[1:]), assembled[1].sum()


def ngsxfem(bench: Bench) -> None:
    rows, python = [], bench.arguments.ngsxfem
    for dimension, side in SIDES.items():
        for degree in (1, 2):
            ours, volume = _recut_and_assemble(dimension, degree)
            theirs = np.nan
            if python:
                command = [
                    python,
                    Path(__file__).with_name("ngsxfem_poisson.py"),
                    dimension,
                    degree,
                    side,
                    *CENTRES,
                ]
                output, _ = execute(command, env={"PATH": os.environ["PATH"], "OMP_NUM_THREADS": "1"})
                theirs, their_volume = json.loads(output.splitlines()[-1])
                bench.target(
                    f"{dimension}D P{degree}: ratio of the volumes", volume / their_volume, 0.999, 1.001
                )
                bench.target(f"{dimension}D P{degree}: speed-up", theirs / ours, 5)
            rows.append([f"{dimension}D, P{degree}", ours, theirs, theirs / ours])
    bench.table(["problem", "firedrake_cutfem, s", "ngsxfem, s", "ratio"], rows, digits=3)
