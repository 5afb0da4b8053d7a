"""The pictures of docs/gallery.md, from a run of each example. Copy them to docs/images/gallery."""

from collections.abc import Callable, Sequence
from importlib import import_module
from io import BytesIO
from pathlib import Path

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from PIL import Image

from examples import calmed_tank, cantilever, shaped_bubble
from firedrake_cutfem import Method, Simulation
from firedrake_cutfem.results.pictures import STREAMLINES, Pictures
from verification.cases import EXAMPLES

from .harness import Bench, Result

OUTLINES = "outlines"
#: What is shown, if not the speed at the end: a field, the share of the run's time, and perhaps a window.
VIEWS: dict[str, tuple] = {
    **dict.fromkeys(
        (
            "capillary_wave",
            "free_surface_wave",
            "relaxing_topography",
            "ringing_drop",
            "solitary_wave",
            "sloshing_tank",
        ),
        (OUTLINES, 1.0),
    ),
    **dict.fromkeys(("sessile_drop", "tilted_drop", "drop_impact", "drop_on_cylinder"), (OUTLINES, 1.0)),
    "buoy_in_waves": ("speed", 1.0, (0.6, 1.8, -0.3, 0.12)),
    "capillary_overshoot": ("speed", 0.15),
    "cylinder_in_channel": ("speed", 1.0, (0, 0.7, 0, 0.41)),
    "cylinder_in_shear": (STREAMLINES, 1.0, (-3, 3, -2, 2)),
    "flow_past_bracket": ("speed", 1.0),
    "floating_cylinder": ("speed", 0.35, (-4, 4, -3.5, 1.5)),
    "settling_sphere": ("speed", 0.55),
    "water_entry": ("speed", 0.8, (-0.25, 0.25, -0.18, 0.16)),
    "bingham_slump": ("viscosity", 0.15),
    "bubble_axisymmetric": (STREAMLINES, 1.0),
    "condensing_bubble": ("temperature", 0.6, (-1e-3, 1e-3, -0.75e-3, 1e-3)),
    "evaporating_drop": (OUTLINES, 1.0),
    "film_boiling": ("temperature", 0.55),
    "stefan_problem": ("temperature", 1.0),
    "superheated_bubble": ("temperature", 1.0, (-3e-4, 3e-4, -2.2e-4, 2.2e-4)),
    "constriction": ("speed", 0.35),
    "contaminated_bubble": ("surfactant", 1.0),
    "dam_break": ("speed", 0.2),
    "dissolving_bubble": ("oxygen", 1.0, (-2.5, 2.5, 1.5, 6.5)),
    "dripping_tap": ("speed", 0.55),
    "drop_at_rest": ("pressure", 1.0),
    "filling_tank": ("pressure", 1.0),
    "heated_cavity": ("temperature", 1.0),
    "layered_bingham": ("viscosity", 1.0),
    "levich_drop": ("speed", 1.0),
    "marangoni_drop": (STREAMLINES, 1.0, (-1.2, 1.2, -1, 1)),
    "merging_bubbles": ("speed", 0.35),
    "rising_bubble_2d_case2_adapted": ("mesh", 1.0, (0, 1, 0.4, 1.5)),
    "rising_bubble_2d_fast": ("vorticity", 1.0),
    "soapy_merger": ("heat", 0.7),
    "straining_flow": (STREAMLINES, 1.0),
    "thermocapillary_drop": (STREAMLINES, 1.0, (-2.4, 2.4, -2, 2)),
    "wave_tank": ("speed", 1.0, (0, 2, -0.25, 0.08)),
}


def _solved(simulation: Simulation) -> Simulation:
    simulation.solve_stationary()
    return simulation


#: For each script that measures an error, the function that gives it for a mesh, and the meshes.
SCRIPTS: dict[str, tuple[Callable, Sequence[int]]] = {
    "heat_irksome": (lambda script, n: script.error(n, n // 4, script.RadauIIA(2)), (8, 16, 32)),
    "laplace_beltrami": (lambda script, n: script.solution_error(n), (8, 16, 32)),
    "manufactured_flow": (
        lambda script, n: script.velocity_error(script.MovingDrop(), n, n // 2, Method()),
        (8, 16, 32),
    ),
    "mean_curvature": (lambda script, n: script.curvature_error(n, 2), (20, 40, 80)),
    "poisson_cut_dg": (lambda script, n: script.solution_error(n), (10, 20, 40)),
    "poisson_cut_domain": (lambda script, n: script.solution_error(n), (10, 20, 40)),
    "stokes_interface": (
        lambda script, n: script.velocity_error(_solved(script.make_simulation(n))),
        (8, 16, 32),
    ),
    "stokes_two_spheres": (lambda script, n: script.solution_errors(n)[0], (8, 11, 15)),
    "cut_multigrid": (lambda script, n: script.solve(n)[1], (12, 24, 48)),
}


def run_example(bench: Bench, name: str) -> Result:
    return bench.run(f"example_{name}", name, ranks=1)


def _save(figure: Figure, path: Path) -> None:
    """Drawn large and then reduced, which smooths the lines, and with few colours, which keeps it small."""
    figure.savefig(large := BytesIO(), dpi=300)
    Image.open(large).convert("RGB").reduce(3).quantize(64).save(path, optimize=True)


def _draw_case(axes: Axes, folder: Path, field: str = "", share: float = 1.0, window=None) -> None:
    pictures = Pictures(folder, window)
    time, times = pictures.run.at(share * pictures.times[-1]).time, pictures.times[::3]
    if pictures.is_3d and not field:
        pictures.draw_surface(axes, time)
    elif field == OUTLINES:
        for shown, colour in zip(times, colormaps["viridis"](np.linspace(0.85, 0, len(times))), strict=True):
            axes.add_collection(LineCollection(pictures.outline(shown), colors=[colour]))
        axes.autoscale_view()
        pictures.draw_solids(axes, time)
        axes.set_aspect("equal" if pictures.stretched_corners(times) is None else "auto")
    else:
        pictures.draw_mesh(axes, time) if field == "mesh" else pictures.draw_field(
            axes, field or "speed", time
        )
    for artist in (*axes.child_axes, *axes.texts, axes.title):
        artist.set_visible(False)
    axes.set_axis_off()


def save_case(bench: Bench, name: str) -> None:
    axes = Figure(figsize=(2.2, 1.6)).add_axes((0.01, 0.01, 0.98, 0.98))
    _draw_case(axes, run_example(bench, name).folder, *VIEWS.get(name, ()))
    _save(axes.figure, bench.folder / f"{name}.png")


def save_optimised_flows(bench: Bench) -> None:
    axes = Figure(figsize=(2.2, 1.6), layout="constrained").add_subplot()
    calmed_tank.draw(axes, energies := calmed_tank.optimise()[1])
    _save(axes.figure, bench.folder / "calmed_tank.png")
    bench.target("the tank's final energy at rest over that when moved", np.divide(*energies[:, -1]), low=10)
    (before, *_), (after, *shapes) = shaped_bubble.optimise()
    axes = Figure(figsize=(2.2, 1.6)).add_axes((0.01, 0.01, 0.98, 0.98))
    shaped_bubble.draw(axes, *shapes), axes.set_axis_off()
    _save(axes.figure, bench.folder / "shaped_bubble.png")
    bench.say(f"- the bubble's distance from its target falls from {before:.2g} to {after:.2g}")


def gallery(bench: Bench) -> None:
    for path in sorted(EXAMPLES.glob("*.toml")):
        save_case(bench, path.stem)
    for name, (error, meshes) in SCRIPTS.items():
        errors = [error(import_module(f"examples.{name}"), cells) for cells in meshes]
        axes = Figure(figsize=(2.2, 1.6), layout="constrained").add_subplot(xlabel="cells", ylabel="error")
        axes.loglog(meshes, errors, "o-"), axes.minorticks_off()
        (
            axes.set_xticks(meshes, map(str, meshes)),
            axes.set_yticks(errors[::2], [f"{e:.0e}" for e in errors[::2]]),
        )
        _save(axes.figure, bench.folder / f"{name}.png")
    save_optimised_flows(bench)
    *shapes, _ = cantilever.optimise()
    axes = Figure(figsize=(2.2, 1.6)).add_axes((0.01, 0.01, 0.98, 0.98), aspect="equal")
    points = shapes[-1].function_space().mesh().coordinates.dat.data_ro
    axes.tricontourf(*points.T, shapes[-1].dat.data_ro, levels=[-10, 0], colors="C0"), axes.set_axis_off()
    _save(axes.figure, bench.folder / "cantilever.png")
