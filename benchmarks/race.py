"""Error against CPU time beside Basilisk, on six cases as users write them. Run nothing else meanwhile."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.interpolate import CubicSpline

from firedrake_cutfem import Case
from verification.measures import Columns

from .harness import Bench, Result, draw_error_against_time, execute

CASES = Path(__file__).with_name("race_cases")
#: What a varied race multiplies, in the order in which Basilisk's programs take the factors.
VARIED = (
    "outer.density",
    "outer.viscosity",
    "inner.density",
    "inner.viscosity",
    "constants.scale",
    "constants.body",
)
LARGEST_CHANGE = 0.2


class Course(NamedTuple):
    """A case of the race. Meshes are given by their cells along the box's shortest side."""

    measure: str
    #: Basilisk's grids. The race is for the error of the last, and the others only fill its curve.
    grids: Sequence[int]
    meshes: Sequence[int]
    #: The reference's mesh and number of steps, after those of a coarser run that shows its error.
    references: Sequence[tuple[int, int | None]]
    elements: str = "taylor-hood"
    #: A finer grid of Basilisk's, whose error is to be reached in half its time.
    finer_grid: int | None = None


COURSES = {
    "bubble_2d": Course("centroid_y", (16, 32, 64), (5, 6, 7, 8, 9, 10, 12), ((14, 120), (20, 180))),
    "standing_wave": Course("centroid_x", (32, 64, 128), (4, 5, 6, 8, 12), ((12, 280), (18, 400))),
    "viscous_bubble": Course("centroid_y", (4, 8, 16), (5, 6, 7, 8, 10), ((12, 100), (18, 160))),
    "ringing_drop": Course("centroid_y", (16, 32, 64), (8, 10, 11, 12, 14, 16), ((20, 300), (28, 440))),
    "dam_break": Course(
        "centroid_x", (16, 32, 64), (8, 12, 16, 20, 24, 32), ((40, None), (56, None)), "p1-iso-p2"
    ),
    # On coarser grids, Basilisk's multigrid does not converge.
    "bubble_3d": Course("centroid_z", (16,), (3, 4, 5, 6), ((6, 40), (8, 60)), finer_grid=32),
}


class Point(NamedTuple):
    cpu_seconds: float
    #: E: the largest difference from the reference, over the reference's range.
    error: float


class Curve(NamedTuple):
    """The course's measure over time, and what it took to compute."""

    times: np.ndarray
    values: np.ndarray
    cpu_seconds: float

    def point(self, reference: "Curve") -> Point:
        expected = CubicSpline(reference.times, reference.values)(self.times)
        return Point(self.cpu_seconds, float(abs(self.values - expected).max() / np.ptp(reference.values)))


def deciding_mesh(errors: Mapping[int, float], wanted: float) -> int | None:
    """The least mesh from which every larger one has at most the `wanted` error: no lucky one counts."""
    accurate = [n for n in errors if all(error <= wanted for m, error in errors.items() if m >= n)]
    return min(accurate, default=None)


class Race:
    """One course, with each of the keys in `VARIED` multiplied by its factor."""

    def __init__(self, bench: Bench, name: str, factors: Sequence[float], label: str) -> None:
        self._bench, self.name, self._factors, self._label = bench, name, factors, f"{label}_{name}"
        self.course, self._path = COURSES[name], CASES / f"{name}.toml"
        tables = Case(self._path).tables
        self._end, written = tables.time.end or 0.0, tables.model_dump() | {"constants": {}}
        self._changes = []
        for key, factor in zip(VARIED, factors, strict=True):
            table, quantity = key.split(".")
            if factor != 1:
                self._changes.append(f"{key}={factor * written[table].get(quantity, 1.0)}")

    def _run(self, n: int, *overrides: str, is_timed: bool) -> Result:
        label = f"{self._label}_{n if is_timed else f'reference_{n}'}"
        settings = (*self._changes, f"constants.n={n}", *overrides)
        return self._bench.run(label, self._path, *settings, is_timed=is_timed)

    def _ours(self, n: int, *overrides: str) -> Curve:
        _, columns, seconds = self._run(n, *overrides, is_timed=True)
        return Curve(columns["time"], columns[self.course.measure], seconds)

    def basilisk(self, folder: Path, cells: int) -> Curve:
        output, seconds = execute([(folder / self.name).resolve(), cells, *self._factors])
        times, values = np.loadtxt(output.splitlines(), unpack=True)
        return Curve(times, values, seconds)

    def reference(self, n: int, steps: int | None) -> Columns:
        step = f"time.step={self._end / steps if steps else 'auto'}"
        return self._run(n, f"method.elements={self.course.elements}", step, is_timed=False).columns

    def references(self) -> list[Curve]:
        tables = (self.reference(n, steps) for n, steps in self.course.references)
        return [Curve(columns["time"], columns[self.course.measure], 0.0) for columns in tables]

    def run(self) -> dict[int, Curve]:
        """On each mesh, after a few steps that fill the kernel cache."""
        self._ours(self.course.meshes[0], f"time.end={self._end / 10}", f"output.every={self._end}")
        return {n: self._ours(n) for n in self.course.meshes}


def _time_ratio(bench: Bench, name: str, ours: Mapping[int, Point], goal: Point, most: float) -> float:
    """Our time over Basilisk's, at its error."""
    n = deciding_mesh({n: point.error for n, point in ours.items()}, goal.error)
    ratio = ours[n].cpu_seconds / goal.cpu_seconds if n else np.inf
    bench.target(f"{name}: CPU time over Basilisk's, with n = {n}", ratio, high=most)
    return ratio


def _compare(bench: Bench, race: Race, axes: Axes) -> float:
    """Run both codes, and return our time over Basilisk's. Without its programs that is not a number."""
    name, course, programs = race.name, race.course, bench.arguments.basilisk_race
    coarser, reference = race.references()
    grids = [*course.grids, *filter(None, [course.finer_grid])] if programs else []
    ours = {n: curve.point(reference) for n, curve in race.run().items()}
    theirs = {cells: race.basilisk(programs, cells).point(reference) for cells in grids}
    codes = {"firedrake_cutfem": ours, "Basilisk": theirs}
    rows = ([code, n, *point] for code, points in codes.items() for n, point in points.items())
    bench.table([name, "n", "CPU seconds", "E"], rows, digits=3)
    draw_error_against_time(axes, "E", {code: list(points.values()) for code, points in codes.items()})
    axes.set_title(name)
    if not theirs:
        return np.nan
    goal, doubt = theirs[course.grids[-1]], coarser.point(reference).error
    bench.target(
        f"{name}: the coarser reference's E, {doubt:.2g}, over Basilisk's", doubt / goal.error, high=1 / 3
    )
    if course.finer_grid:
        _time_ratio(bench, f"{name} beside the finer grid", ours, theirs[course.finer_grid], most=0.5)
    return _time_ratio(bench, name, ours, goal, most=1)


def _race(bench: Bench, factors: np.ndarray, label: str) -> None:
    """`factors` is [course, key in `VARIED`]."""
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # An installed package has its bytecode.
    figure = Figure(figsize=(11.4, 6.4), layout="constrained")
    ratios = [
        _compare(bench, Race(bench, name, its_factors, label), axes)
        for name, its_factors, axes in zip(COURSES, factors.tolist(), figure.subplots(2, 3).flat, strict=True)
    ]
    if bench.arguments.basilisk_race:
        bench.target("the geometric mean of the ratios", float(np.exp(np.log(ratios).mean())), high=0.5)
    bench.save(figure, label)


def race(bench: Bench) -> None:
    _race(bench, np.ones((len(COURSES), len(VARIED))), "race")


def varied_factors(seed: int) -> np.ndarray:
    changes = np.random.default_rng(seed).uniform(-1, 1, (len(COURSES), len(VARIED)))
    return np.round(1 + LARGEST_CHANGE * changes, 3)


def race_varied(bench: Bench) -> None:
    """The same with other densities, viscosities and sizes, to which no default can have been fitted."""
    _race(bench, varied_factors(bench.arguments.seed), f"race_varied_{bench.arguments.seed}")
