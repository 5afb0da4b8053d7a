"""The cut layer's examples at their full size."""

import numpy as np

from examples import cantilever as shape_example
from examples import cut_multigrid as multigrid_example
from examples import laplace_beltrami, poisson_cut_dg, stokes_two_spheres

from .harness import Bench


def cut_orders(bench: Bench) -> None:
    rows = []

    def measure(label: str, meshes: tuple[int, ...], errors: list[float], expected: int) -> None:
        order = -np.polyfit(np.log(meshes), np.log(errors), 1)[0]
        rows.append([label, ", ".join(map(str, meshes)), errors[-1], order])
        bench.target(f"order, {label}", order, expected - 0.2)

    for dimension, degree, meshes in (
        (2, 1, (10, 20, 40)),
        (2, 2, (10, 20, 40)),
        (3, 1, (6, 12, 18)),
        (3, 2, (4, 6, 9)),
    ):
        errors = [poisson_cut_dg.solution_error(cells, degree, dimension) for cells in meshes]
        measure(f"DG{degree} in {dimension}D", meshes, errors, degree + 1)
    for degree, meshes in ((1, (12, 24, 48)), (2, (8, 16, 24))):
        errors = [laplace_beltrami.solution_error(cells, degree) for cells in meshes]
        measure(f"torus, P{degree}", meshes, errors, degree + 1)
    meshes = (8, 11, 15)
    velocity, pressure = zip(*map(stokes_two_spheres.solution_errors, meshes), strict=True)
    measure("two spheres, velocity", meshes, list(velocity), 3)
    measure("two spheres, pressure", meshes, list(pressure), 2)
    bench.table(["problem", "meshes", "finest error", "order"], rows, digits=3)


def cut_multigrid(bench: Bench) -> None:
    meshes, rows = (12, 24, 48, 72), []
    for label, is_elastic in (("Poisson", False), ("elasticity", True)):
        iterations, _ = multigrid_example.main(meshes, is_elastic)
        rows.append([label, *(", ".join(f"{each:g}" for each in row) for row in iterations)])
        bench.target(
            f"{label}: change of the iterations with the cut", np.ptp(iterations, axis=1).max(), high=1
        )
        bench.target(f"{label}: their growth with the mesh", iterations.max() / iterations.min(), high=1.5)
    bench.table(["cells a side", *map(str, meshes)], rows)


def cantilever(bench: Bench) -> None:
    compliance, volume = shape_example.main(picture=bench.folder / "cantilever.png").T
    bench.table(["first compliance", "last"], [[compliance[0], compliance[-1]]])
    bench.target("change of the volume", np.ptp(volume), high=1e-9)
