"""The adjoint of a whole run: its accuracy, its time and its memory; and the command `fit`."""

import csv
import json
import resource
import sys
from dataclasses import replace
from itertools import product
from time import perf_counter

import firedrake as fd
import firedrake.adjoint as adjoint
import numpy as np
from checkpoint_schedules import Revolve
from scipy.interpolate import CubicSpline

from firedrake_cutfem import Simulation
from verification import gradients as cases
from verification.cases import EXAMPLES, load
from verification.gradients import SMOOTH, TIGHT, Experiment

from .harness import Bench, execute
from .solids import PAIRS

#: Relative changes of a control. The first is as a user would choose it, and the last seldom meets a jump.
CHANGES = (1e-2, 1e-3, 1e-4)


def _in_own_process(call: str, ranks: int = 1):
    program = (
        f"import json, benchmarks.gradients as g\nfound = g.{call}\ng.fd.PETSc.Sys.Print(json.dumps(found))"
    )
    return json.loads(execute([sys.executable, "-c", program], ranks)[0].splitlines()[-1])


def _place_and_speed(simulation: Simulation):
    x, u = fd.SpatialCoordinate(simulation.cut.mesh), simulation.velocity[1]
    return fd.assemble((x[1] + u[1]) * simulation.cut.positive.dx(degree=2))


def with_defaults(name: str, elements: str) -> Experiment:
    experiment = {
        "rising bubble": lambda: cases.rising_bubble(16, steps=20),
        "sessile drop": lambda: cases.sessile_drop(16, steps=20),
        "3D bubble": lambda: cases.rising_bubble(6, steps=4, dimension=3),
    }[name]()
    return replace(experiment.with_settings(elements=elements), functional=_place_and_speed)


def default_slopes(name: str, elements: str) -> dict[str, float]:
    experiment = with_defaults(name, elements)
    return experiment.slopes(experiment.taped())


def taylor_tests(bench: Bench) -> None:
    """Each control gets the largest of the changes that takes the interface across no vertex."""
    for make, elements in product((cases.rising_bubble, cases.sessile_drop), PAIRS):
        experiment = make(8, steps=3).with_settings(TIGHT, elements=elements, **SMOOTH)
        objective, rows = experiment.taped(), []
        for name, slope in experiment.slopes(objective).items():
            for change in CHANGES:
                if (order := experiment.taylor_order(name, objective, slope, change)) > 1.9:
                    break
            rows.append((name, change, order))
        bench.table((f"{make.__name__}, {elements}", "change", "order"), rows, digits=3)
        bench.target("least order", min(order for *_, order in rows), low=1.9)


def gradients(bench: Bench) -> None:
    for name, elements in [*product(("rising bubble", "sessile drop"), PAIRS), ("3D bubble", PAIRS[0])]:
        experiment, on_two = (
            with_defaults(name, elements),
            _in_own_process(f"default_slopes{name, elements}", 2),
        )
        objective, rows = experiment.taped(), []
        slopes = experiment.slopes(objective)
        for control in ("surface_tension", "gravity", "radius") if name == "3D bubble" else slopes:
            differences = np.array([experiment.difference(control, change, objective) for change in CHANGES])
            errors = 100 * abs(slopes[control] / differences - 1)
            rows.append((control, slopes[control], *errors, 100 * abs(on_two[control] / slopes[control] - 1)))
        header = (
            f"{name}, {elements}",
            "slope",
            *(f"% off at {change:g}" for change in CHANGES),
            "% off on two ranks",
        )
        bench.table(header, rows, digits=3)
        for column, label in enumerate(header[2:], start=2):
            bench.target(f"largest {label}", max(row[column] for row in rows), high=1)


def _seconds(work) -> float:
    started = perf_counter()
    work()
    return perf_counter() - started


def _cost(experiment: Experiment) -> list[float]:
    """The seconds of the steps: plain, taped, and back. All set-up is left out."""

    def steps(simulation: Simulation) -> float:
        simulation.step(experiment.step)
        later = _seconds(lambda: [simulation.step(experiment.step) for _ in range(experiment.steps - 1)])
        return later * experiment.steps / (experiment.steps - 1)

    problem = experiment.problem(experiment.controls)
    fluids = {side: getattr(problem, side) for side in ("outer", "inner")}
    numbers = {
        side: replace(f, density=float(f.density), viscosity=float(f.viscosity)) for side, f in fluids.items()
    }
    plain = steps(replace(experiment, problem=lambda _: replace(problem, **numbers)).simulation())
    with cases.recording():
        taped = steps(simulation := experiment.simulation())
        controls = list(map(adjoint.Control, experiment.controls.values()))
        objective = adjoint.ReducedFunctional(_place_and_speed(simulation), controls)
    objective.derivative()
    return [plain, taped, _seconds(objective.derivative)]


def peak_memory(steps: int, checkpoints: int) -> float:
    """In MiB, for a run and its gradient."""
    experiment = cases.rising_bubble(12, steps=steps, step=1 / steps)
    experiment.taped(Revolve(steps, checkpoints) if checkpoints else None).derivative()
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def gradient_cost(bench: Bench) -> None:
    rows = []
    for (dimension, cells, steps), elements in product(((2, 24, 20), (3, 6, 6)), PAIRS):
        experiment = cases.rising_bubble(cells, steps, dimension=dimension).with_settings(elements=elements)
        plain, taped, back = _cost(experiment)
        rows.append((f"{dimension}D, {elements}", plain, taped / plain, back / plain))
    bench.table(("bubble", "seconds of a plain run", "taped run", "gradient"), rows, digits=3)
    for name, *_, ratio in rows:
        bench.target(f"a gradient over a plain run, {name}", ratio, high=3)


def gradient_memory(bench: Bench) -> None:
    _in_own_process("peak_memory(2, 0)")  # Compiling takes memory too.
    peaks = [[_in_own_process(f"peak_memory({steps}, {kept})") for steps in (50, 500)] for kept in (10, 0)]
    bench.table(
        ("MiB", "50 steps", "500 steps"),
        [("Revolve with 10 checkpoints", *peaks[0]), ("no schedule", *peaks[1])],
    )
    bench.target("500 steps over 50, with the schedule", peaks[0][1] / peaks[0][0], high=2)


def _fitted(
    bench: Bench, label: str, case, table: dict, *words: str, prelude: str = ""
) -> tuple[dict, float]:
    """The values and the uncertainties by the constants' names, and the CPU seconds."""
    data, folder = bench.folder / f"{label}.csv", bench.folder / label
    np.savetxt(data, np.column_stack([*table.values()]), delimiter=",", header=",".join(table), comments="")
    program = f"{prelude}\nimport sys, firedrake_cutfem.cli as cli\nsys.exit(cli.main())"
    command = [sys.executable, "-c", program, "fit", case, "--data", data, "--output", folder, "--overwrite"]
    output, seconds = execute([*command, *words], 1)
    bench.say(f"```\n{output}```")
    with open(folder / "fit.csv") as file:
        return {
            row["name"]: (float(row["value"]), float(row["uncertainty"])) for row in csv.DictReader(file)
        }, seconds


def fit(bench: Bench) -> None:
    """The data come from twice the example's cells. Their noise is 1 % of the first amplitude."""
    truth, tables = {"sigma": 0.065, "mu": 0.012}, load("ringing_drop").tables
    settings, cells = (f"constants.{name}={value}" for name, value in truth.items()), tables.mesh.cells[0]
    fine = bench.run("ringing_drop_fine", "ringing_drop", f"mesh.cells={[2 * cells] * 2}", *settings).columns
    times, rows = np.linspace(0, fine["time"][-1], 1500), []
    heights = CubicSpline(fine["time"], fine["max_y"])(times)
    amplitude = heights[0] - tables.constants["radius"]
    # The last fit shows the error of a coarser mesh, which the uncertainty leaves out.
    for count, seed in ((cells, 0), (cells, 1), (cells, 2), (3 * cells // 4, 0)):
        noise = np.random.default_rng(seed).normal(0, 0.01 * amplitude, len(times))
        table, words = {"time": times, "max_y": heights + noise}, ["--set", f"mesh.cells={[count] * 2}"]
        case = EXAMPLES / "ringing_drop.toml"
        found, _ = _fitted(bench, f"cells_{count}_seed_{seed}", case, table, *words, "--vary", *truth)
        errors = (
            100 * np.array([found[name][0] - value, found[name][1]]) / value for name, value in truth.items()
        )
        rows.append((count, seed, *np.concatenate([*errors])))
    bench.table(("cells", "seed", "sigma, % off", "uncertainty", "mu, % off", "uncertainty"), rows, digits=2)
    bench.target("largest error in % on the example's mesh", abs(np.array(rows)[:-1, [2, 4]]).max(), high=1)


def fit_many(bench: Bench) -> None:
    """Twelve constants give the push on a tank in time. It is found again from the water's centroid."""
    knots, names = np.linspace(0, 1.1, 12), [f"a{k}" for k in range(12)]
    push = " + ".join(
        f"{name} * max(1 - abs(t - {knot:.1f}) / 0.1, 0)" for name, knot in zip(names, knots, strict=True)
    )
    truth = dict(zip(names, 0.2 + 0.12 * np.sin(7 * knots), strict=True))
    common = [f"physics.gravity=['{push}', '-g']", "time.end=1.2", "outer={void = true}", "output.probes={}"]
    columns = bench.run(
        "pushed_tank", "sloshing_tank", *common, *(f"constants.{k}={v}" for k, v in truth.items())
    ).columns
    words = [
        word
        for setting in (*common, *(f"constants.{name}=0.1" for name in names))
        for word in ("--set", setting)
    ]
    table, rows = {name: columns[name] for name in ("time", "centroid_x", "velocity_x")}, []
    for label, prelude in (
        ("adjoint", ""),
        ("differences", "import firedrake_cutfem.command.fit_runs as runs\nruns.MANY_CONSTANTS = 99"),
    ):
        case = EXAMPLES / "sloshing_tank.toml"
        found, seconds = _fitted(bench, label, case, table, *words, "--vary", *names, prelude=prelude)
        rows.append((label, max(abs(found[name][0] / value - 1) for name, value in truth.items()), seconds))
    bench.table(("with", "largest relative error", "seconds"), rows, digits=3)
    bench.target("the time with the adjoint over that with differences", rows[0][2] / rows[1][2], high=1)
