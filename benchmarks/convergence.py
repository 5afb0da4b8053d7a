"""Convergence on problems with known solutions."""

from collections.abc import Mapping, Sequence

from examples import manufactured_flow, mean_curvature, stokes_interface
from firedrake_cutfem import Method
from verification.cases import simulation
from verification.measures import order

from .harness import Bench, panels


def _report(bench: Bench, name: str, counts: Sequence[int], errors: Mapping[str, Sequence[float]]) -> None:
    rows = ([label, *error, order(counts, error)] for label, error in errors.items())
    bench.table([name, *map(str, counts), "order"], rows, digits=3)
    figure, (axes,) = panels(1)
    for label, error in errors.items():
        axes.loglog(counts, error, "x--" if "unstabilised" in label else "o-", label=label)
    axes.set(xlabel=name, ylabel="L² error", xticks=counts, xticklabels=counts)
    axes.tick_params(axis="x", which="minor", labelbottom=False)
    axes.legend(fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))
    bench.save(figure, name.replace(",", "").replace(" ", "_"))


def curvature(bench: Bench) -> None:
    meshes, errors = (10, 20, 40, 80, 160), {}
    for degree in (1, 2, 3):
        # Without any penalty the matrix is singular.
        for label, penalty in ((f"q = {degree}", 0.01), (f"q = {degree}, unstabilised", 1e-12)):
            errors[label] = [mean_curvature.curvature_error(n, degree, penalty=penalty) for n in meshes]
        bench.target(
            f"ellipse, order for q = {degree}", order(meshes, errors[f"q = {degree}"]), degree - 0.25
        )
    _report(bench, "cells, ellipse", meshes, errors)
    meshes = (8, 16, 32)
    on_sphere = [mean_curvature.curvature_error(n, 2, dimension=3) for n in meshes]
    _report(bench, "cells, sphere", meshes, {"q = 2": on_sphere})
    bench.target("sphere, order for q = 2", order(meshes, on_sphere), 1.75)


def stokes(bench: Bench) -> None:
    pairs = {
        "P1-iso-P2/P1": ({}, 1.9),
        "P2/P1": ({"elements": "taylor-hood"}, 2.8),
        "P3/P2": ({"elements": "taylor-hood", "velocity_degree": 3}, 3.5),
    }
    for dimension, meshes in ((2, (8, 16, 32)), (3, (6, 9, 12))):
        errors: dict[str, list[float]] = {}
        for label, (choices, wanted) in list(pairs.items())[: 5 - dimension]:
            for cells in meshes:
                solved = stokes_interface.make_simulation(cells, dimension, Method(time_degree=0, **choices))
                solved.solve_stationary()
                errors.setdefault(label, []).append(stokes_interface.velocity_error(solved))
            bench.target(f"{label} in {dimension}D", order(meshes, errors[label]), wanted)
        _report(bench, f"cells, {dimension}D", meshes, errors)


def manufactured(bench: Bench) -> None:
    meshes, drop = (8, 16, 32), manufactured_flow.MovingDrop()
    in_space = [manufactured_flow.velocity_error(drop, n, n // 2, Method()) for n in meshes]
    _report(bench, "cells", meshes, {"P1-iso-P2/P1": in_space})
    bench.target("order in space", order(meshes, in_space), 1.9)
    steps, layers, errors = (16, 32, 64), manufactured_flow.MovingLayers(), {}
    for label, method, wanted in (
        ("r = 0", Method(time_degree=0), 0.9),
        ("r = 1, trapezoidal", Method(time_quadrature="trapezoidal"), 1.9),
        ("r = 1, Simpson", Method(), 1.9),
        ("r = 2", Method(time_degree=2), 1.9),
    ):
        errors[label] = [manufactured_flow.velocity_error(layers, 6, n, method) for n in steps]
        bench.target(f"order in time, {label}", order(steps, errors[label]), wanted)
    _report(bench, "steps", steps, errors)


def spurious(bench: Bench) -> None:
    def speed(*overrides: str) -> float:
        drop = simulation("drop_at_rest", *overrides)
        drop.solve_stationary()
        return drop.diagnostics()["max_speed"]

    meshes = (20, 40)
    bench.table(
        ["surface force", "form", *(f"μ u / σ, {n} cells" for n in meshes)],
        (
            [force, form]
            + [
                speed(
                    f"method.surface_force={force}", f"method.pressure_form={form}", f"mesh.cells=[{n},{n}]"
                )
                for n in meshes
            ]
            for force in ("normal-curvature", "curvature-vector", "laplace-beltrami")
            for form in ("b2", "b1")
        ),
        digits=2,
    )
