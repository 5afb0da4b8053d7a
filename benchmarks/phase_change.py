"""Boiling, evaporation and condensation."""

from dataclasses import replace
from itertools import product

import numpy as np

from firedrake_cutfem import Method, Simulation
from verification import phase_change as cases
from verification.cases import as_columns, history, load, simulation
from verification.measures import read_columns
from verification.phase_change import sphere_radius

from .gallery import run_example
from .harness import Bench, panels
from .solids import PAIRS, seconds_of_step


def _orders(bench: Bench, name: str, cells: tuple[int, ...], error) -> None:
    """Once a step needs one iteration only, the coupling's own error blurs the order of a small one."""
    for elements, tolerance in product(PAIRS, (0.01, 0.001)):
        settings = f"method.elements={elements}", f"method.coupling_tolerance={tolerance}"
        errors = [abs(error(count, *settings)) for count in cells]
        bench.table(("cells", f"{name}, {elements}, {tolerance}"), zip(cells, errors, strict=True), digits=2)
        order = -np.polyfit(np.log(cells), np.log(errors), 1)[0]
        bench.target(f"order, {elements}, coupling tolerance {tolerance}", order, low=1.8)


def _steam_bubble(bench: Bench) -> None:
    columns, laplace = cases.with_probes(*cases.steam_bubble()), 2 * 0.059 / 1e-4
    time, pressure = columns["time"], columns["water_pressure"]
    errors = sphere_radius(columns["volume"]) / cases.STEAM.radius(1e-4, cases.WATER_DIFFUSIVITY, time) - 1
    bench.target("steam bubble: largest error of the radius", abs(errors).max(), high=0.01)
    bench.target(
        "its width over its height, less 1", abs(columns["max_x"] / columns["max_y"] - 1).max(), high=0.005
    )
    bench.say(f"- the first pulse is above 1 % until {time[abs(pressure) > laplace / 100].max():.2g} s")
    bench.target(
        "the probe's range after 1 % of the run, over Laplace's pressure",
        np.ptp(pressure[time > time[-1] / 100]) / laplace,
        high=0.01,
    )
    bench.say_cost(columns)


def _drying_sphere(bench: Bench) -> None:
    sphere = cases.DryingSphere()
    for elements in PAIRS:
        running = sphere.simulation(16, Method(elements=elements))
        columns = as_columns(list(running.run(1.05 * sphere.time_to(0.5))))
        time = np.interp(-0.5, -sphere_radius(columns["volume"]), columns["time"])
        bench.target(
            f"time to half the radius over the exact one, {elements}", time / sphere.time_to(0.5), 0.98, 1.02
        )


def _balances(bench: Bench) -> None:
    for name, running, end in (
        ("steam bubble", simulation(*cases.steam_bubble()), 3e-4),
        ("Scriven's bubble", simulation(*cases.scriven(16)), 0.045),
        ("Scriven's bubble in 3D", simulation(*cases.scriven(8, dimension=3)), 0.02),
        ("the same with -snes_atol 1e-9", simulation(*cases.scriven(8, dimension=3), snes_atol=1e-9), 0.02),
        ("drying sphere", cases.DryingSphere().simulation(12), 400.0),
    ):
        bench.target(f"change of mass, {name}", cases.mass_error(running, running.run(end)), high=1e-8)
    for superheat in (0.3, -0.3):
        columns = history(*cases.heated_bubble(superheat, *cases.CLOSED, "mesh.cells=[16, 16]"))
        bench.target(
            f"change of heat and latent heat, superheat {superheat}", cases.heat_error(columns), high=0.005
        )
    warm_spot = "0.3 * exp(-((hypot(x - 0.5, y - 0.47) - 0.25) / 0.05)^2)"
    larger = (
        "mesh={box = [[-0.5, -0.5], [1.5, 1.5]], cells = [48, 48]}",
        "scalar.heat.outer.diffusivity=0.02",
    )
    columns = history(*cases.heated_bubble(warm_spot, *larger))
    bench.target("the same with unequal densities and an outflow", cases.heat_error(columns), high=0.005)


def phase_change(bench: Bench) -> None:
    for elements in PAIRS:
        columns = history(*cases.plane(f"method.elements={elements}", "time.end=0.4"))
        bench.target(
            f"error of the plane's recoil, {elements}",
            abs(columns["pressure_jump"][1:] + 0.09).max(),
            high=1e-8,
        )
    _orders(bench, "Stefan's film", (8, 16, 32, 64), cases.stefan_error)
    _orders(bench, "Scriven's bubble", (12, 24, 48), cases.scriven_error)
    adapted = cases.scriven_error(6, "adapt.levels=3", "time.step=auto")
    bench.say(f"- Scriven's bubble on 6 cells with 3 levels and automatic steps: {adapted:.2g}")
    _steam_bubble(bench)
    _drying_sphere(bench)
    _balances(bench)


def _film_boiling(bench: Bench) -> None:
    case = load("film_boiling")
    running, rows, shed = case.simulation(), [], {}
    for row in case.run(running):
        rows.append(row | {"nusselt": cases.film_nusselt_number(running)})
        # A bubble counts once, when it passes half the height. Satellites do not count.
        for body in running.bodies():
            if 0.055 < body["centroid_y"] < 0.065 and body["volume"] > 2e-6:
                shed.setdefault(body["body"], row["time"])
    columns, times = as_columns(rows), sorted(shed.values())
    bench.target(f"bubbles that the film has shed, at {np.round(times, 2)}", len(times), low=3)
    is_periodic = (columns["time"] > times[0]) & (columns["time"] <= times[-1])
    mean = np.average(columns["nusselt"][is_periodic], weights=columns["step"][is_periodic])
    grashof, stefan = 5 * 195 * 9.81 * (0.1 / (9.81 * 195)) ** 1.5 / 0.005**2, 0.1
    published = 0.425 * (grashof / stefan) ** (1 / 4), 0.19 * 0.89 * (grashof / stefan) ** (1 / 3)
    bench.table(("mean Nusselt number", "Berenson's", "Klimenko's"), [(float(mean), *published)], digits=3)
    figure, (axes,) = panels(1)
    axes.plot(columns["time"], columns["nusselt"])
    axes.hlines(published, 0, columns["time"][-1], "k", ":")
    axes.set(xlabel="time", ylabel="Nusselt number")
    bench.save(figure, "film_boiling")


def boiling(bench: Bench) -> None:
    _film_boiling(bench)
    columns = read_columns(run_example(bench, "condensing_bubble").folder)
    is_there = columns["volume"] > 0
    bench.say(
        f"- it rises {columns['centroid_y'].max():.3g} and ends at {columns['time'][is_there].max():.3g}"
    )
    bench.target(
        "its mass that has condensed",
        -columns["mass_transferred"][-1] / (0.6 * columns["volume"][0]),
        1 - 1e-8,
        1 + 1e-8,
    )
    columns = read_columns(run_example(bench, "evaporating_drop").folder)
    angles = 2 * np.arctan(columns["max_y"])
    bench.target(
        f"the drop's line strays, down to {np.degrees(angles[-1]):.0f}°",
        abs(columns["max_x"] - 1).max(),
        high=0.02,
    )
    fitted = np.trapezoid(list(map(cases.cap_drying_rate, angles)), columns["time"])
    bench.say(
        f"- it loses {-columns['mass_transferred'][-1] / fitted:.3f} times the mass of a cap in open air"
    )
    bench.table(
        ("cells", "mass gained on a heated wall"), [(n, cases.mass_gained_on_wall(n)) for n in (8, 16, 32)]
    )


def phase_change_cost(bench: Bench) -> None:
    """Bubbles with and without phase change take their steps in turns, so both see the same machine."""
    # So little superheat keeps the two bubbles alike in size.
    heat = (
        "scalar.heat.outer={diffusivity = 0.01, capacity = 1000, initial = 0.001}",
        "scalar.heat.inner={diffusivity = 0.1}",
        "phase_change={scalar = 'heat', saturation = 0, latent_heat = 1}",
    )
    for name, overrides, step, count in (
        ("2D", ("rising_bubble_2d", "mesh.cells=[20, 40]", "boundary.ymax=outflow", *heat), 0.025, 40),
        (
            "2D, Taylor-Hood",
            (
                "rising_bubble_2d",
                "mesh.cells=[20, 40]",
                "boundary.ymax=outflow",
                "method.elements=taylor-hood",
                *heat,
            ),
            0.025,
            40,
        ),
        (
            "2D, finer",
            ("rising_bubble_2d", "mesh.cells=[40, 80]", "boundary.ymax=outflow", *heat),
            0.0125,
            40,
        ),
        ("steam", ("condensing_bubble", "adapt.levels=2"), 2e-5, 60),
        ("3D", ("bubble_3d_ellipsoidal", "mesh.cells=[8, 8, 16]", "boundary.zmax=outflow", *heat), 0.02, 20),
    ):
        changing = simulation(*overrides)
        plain = Simulation(
            replace(changing.problem, phase_change=None), changing.method, adapt=changing.adapt
        )
        runs = [each.run(1e3 * step, step) for each in (plain, changing)]
        seconds = np.array([[seconds_of_step(run) for run in runs] for _ in range(count)])
        without, with_change = seconds[count // 4 :].mean(axis=0)
        bench.target(f"a step with phase change over one without, {name}", with_change / without, high=1.3)
