"""Surfactant, scalars and viscosities that depend on the shear rate."""

from functools import partial
from time import process_time

import numpy as np

from firedrake_cutfem.results.pictures import Pictures
from verification import carried, exact
from verification.cases import RIGHT_HALF, load
from verification.layers import LAWS, STATIONARY, layered_flow
from verification.measures import order, read_columns, sherwood_number

from .harness import Bench, Result, panels

SURFACTANT = ("surfactant.initial=0.3", "interface.surface_tension=24.5 * (1 + 0.3 * ln(1 - surfactant))")
DISSOLVING = (
    "scalar.c={outer = {diffusivity = 1e-4}, inner = {diffusivity = 0.1, initial = 30}, partition = 30}",
)
CONDUCTING = (
    "scalar.c={outer = {diffusivity = 1, initial = 'y'}, inner = {diffusivity = 0.1, initial = 'y'}}",
    "interface.surface_tension=24.5 - c",
)


def carried_orders(bench: Bench) -> None:
    plane, space = (8, 16, 32, 64), (6, 8, 12)
    studies = {
        "rotating circle, D = 0": (plane, partial(carried.rotating_surfactant, diffusivity=0)),
        "rotating circle, D = 0.1": (plane, partial(carried.rotating_surfactant, diffusivity=0.1)),
        "growing circle, D = 0": (plane, partial(carried.growing_surfactant, diffusivity=0)),
        "growing circle, D = 0, Taylor–Hood": (
            plane[:-1],
            partial(carried.growing_surfactant, diffusivity=0, elements="taylor-hood"),
        ),
        "growing circle, D = 0.1": (plane, partial(carried.growing_surfactant, diffusivity=0.1)),
        "growing sphere, D = 0.1": (
            plane,
            partial(carried.growing_surfactant, diffusivity=0.1, is_sphere=True),
        ),
        "rotating sphere, D = 0.1": (
            space,
            partial(carried.rotating_surfactant, diffusivity=0.1, dimension=3),
        ),
    }
    errors = {name: (counts, list(map(error, counts))) for name, (counts, error) in studies.items()}
    for fluid, each in zip(
        ("outer", "inner"), np.transpose(list(map(carried.moving_scalar, plane))), strict=True
    ):
        errors[f"scalar, {fluid} fluid"] = plane, list(each)
    rows = [[name, counts, each[0], each[-1], order(counts, each)] for name, (counts, each) in errors.items()]
    bench.table(["case", "cells", "first error", "last error", "order"], rows, digits=3)
    bench.target("least order", min(row[-1] for row in rows), low=1.9)


def conservation(bench: Bench) -> None:
    columns = bench.run("soapy_merger", "soapy_merger").columns
    bench.target("bodies that merge", columns["bodies"][0] - columns["bodies"][-1], low=1)
    bench.target("changes of mesh", columns["mesh_changes"][-1], low=1)
    for name, further in (("heat", 0), ("soap", columns["surfactant_total"])):
        total = columns[f"{name}_inner"] + columns[f"{name}_outer"] + further
        bench.target(f"change of the total {name}", np.ptp(total) / total[0], high=1e-10)
        bench.say(f"  corrections: {abs(columns[f'{name}_correction']).max() / total[0]:.2g} of it")
    share = abs(columns["surfactant_correction"]).max() / columns["surfactant_total"][0]
    bench.say(f"  corrections of the surfactant: {share:.2g} of it")


def _picture(bench: Bench, name: str, result: Result, field: str, view: tuple[float, ...] | None) -> None:
    pictures, (figure, (axes,)) = Pictures(result.folder), panels(1, height=4.2)
    if field == "surfactant":
        pictures.draw_field(axes, "surfactant", pictures.times[-1])
    else:
        pictures.draw_field(axes, field, pictures.times[-1])
    if view:
        axes.axis(view)
    bench.save(figure, name)


def contaminated(bench: Bench) -> None:
    # The elements must be those of the contaminated drops.
    plain = (
        "interface.surface_tension=10",
        "surfactant.initial=0",
        "time.step=auto",
        "method.elements=p1-iso-p2",
    )
    clean, rows = bench.run("levich_clean", "levich_drop", *plain).columns, []
    for each in (0.01, 0.3, 1, 10, 1000):
        run = bench.run(
            f"levich_{each}", "levich_drop", f"constants.retardation={each}", "time.step=auto"
        ).columns
        ratio = run["velocity_y"][-1] / clean["velocity_y"][-1]
        rows.append([each, ratio, exact.levich_ratio(1, each), len(run["time"]) - 1, len(clean["time"]) - 1])
    bench.table(["χ", "speed over the clean drop's", "exact", "steps", "the clean drop's steps"], rows)
    bench.target("largest relative error", max(abs(row[1] / row[2] - 1) for row in rows), high=0.02)

    result = bench.run("contaminated_bubble", "contaminated_bubble")
    times, rigid = result.columns["time"], exact.rigid_sphere_speed(1e-3, 9.81 * 996.8 / 998, 1e-3 / 998)
    speeds = result.columns["velocity_y"] + 0.112 * (1 - np.exp(-times / 0.012))
    bench.say(
        f"The bubble rises at {speeds[times > 0.06].mean():.4f} m/s, and a rigid sphere at {rigid:.4f}."
    )
    bench.target("its speed over a rigid sphere's", speeds[times > 0.06].mean() / rigid, 0.9, 1.1)
    _picture(bench, "contaminated_bubble", result, "surfactant", None)


def heat_and_mass(bench: Bench) -> None:
    for each in (0.1, 10):
        run = bench.run(f"thermocapillary_{each}", "thermocapillary_drop", f"constants.conductivity={each}")
        ratio = run.columns["velocity_y"][-1] / exact.thermocapillary_speed(1, -0.1, (1, 1), each)
        bench.target(f"thermocapillary speed over the exact one, k = {each}", ratio, 0.98, 1.02)
    updraught = read_columns(bench.run("heated_cavity", "heated_cavity").folder, "probes")[
        "updraught_velocity_y"
    ]
    bench.target("updraught in the cavity over de Vahl Davis's", updraught[-1] / 19.617, 0.99, 1.01)

    result = bench.run("dissolving_bubble", "dissolving_bubble")
    speed = result.columns["velocity_y"][result.columns["time"] > 4.5].mean()
    found = sherwood_number(result.columns, "oxygen", 0.004, 30, after=4.5)
    published = exact.bubble_sherwood_number(speed / 0.05, speed / 0.004)
    bench.say(
        f"Re = {speed / 0.05:.1f}, Pe = {speed / 0.004:.0f}: Sh = {found:.2f}, published {published:.2f}"
    )
    bench.target("Sherwood number over the published one", found / published, 0.95, 1.05)
    _picture(bench, "dissolving_bubble", result, "oxygen", (-2, 2, 1, 6))


def rheology(bench: Bench) -> None:
    rows = []
    for name in LAWS:
        (stationary, error), (_, in_time) = (
            layered_flow(name, "mesh.cells=[4, 48]", *each) for each in (STATIONARY, ("time.end=12",))
        )
        rows.append([name, 100 * error, stationary.diagnostics()["nonlinear_iterations"], 100 * in_time])
    bench.table(
        ["fluids", "stationary error in %", "iterations", "error in % after steps from rest"], rows, 2
    )
    bench.target("largest error in %", max(max(row[1], row[3]) for row in rows), high=0.5)
    # This tension is too high for the step. Its ripples make cells yield and stiffen in turn.
    rippling = ("mesh.cells=[4, 48]", "time.end=12", "interface.surface_tension=1")
    iterations = bench.run("layered_ripples", "layered_bingham", *rippling).columns["nonlinear_iterations"]
    bench.say(f"With ripples, a step takes up to {iterations.max():g} iterations.")
    _picture(bench, "layered_bingham", bench.run("layered_bingham", "layered_bingham"), "viscosity", None)


def _step_costs(
    example: str, base: tuple[str, ...], additions: list[tuple[str, ...]], steps: int
) -> np.ndarray:
    """The CPU seconds of a step without and with each addition. The runs take turns, after five steps."""
    cases = [load(example, *base, *each) for each in ((), *additions)]
    runs, seconds = [case.run(case.simulation()) for case in cases], np.zeros((5 + steps, len(cases)))
    for step, k in np.ndindex(seconds.shape):
        start = process_time()
        next(runs[k])
        seconds[step, k] = process_time() - start
    return seconds[5:].mean(axis=0)


def carried_cost(bench: Bench) -> None:
    additions = {
        "surfactant": SURFACTANT,
        "a dissolving scalar": DISSOLVING,
        "a conducted scalar in σ": CONDUCTING,
    }
    in_3d = ("method.elements=p1-iso-p2", "mesh.cells=[6, 6, 24]", "time.step=0.05")
    settings = {
        "2D, h = 1/80, step 0.00625": ("rising_bubble_2d", (), 60),
        "2D, h = 1/80, half box, step 0.025": (
            "rising_bubble_2d",
            (*RIGHT_HALF, "mesh.cells=[20, 80]", "time.step=0.025"),
            35,
        ),
        "3D": ("bubble_3d_fast", in_3d, 15),
    }
    for name, (example, base, steps) in settings.items():
        plain, *others = _step_costs(example, base, list(additions.values()), steps)
        bench.say(f"{name}: a plain step takes {plain:.3g} s")
        for addition, seconds in zip(additions, others, strict=True):
            bench.target(f"share added by {addition}", seconds / plain - 1, high=0.25)
