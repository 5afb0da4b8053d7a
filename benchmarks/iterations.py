"""Outer iterations of the `fieldsplit` preset, over meshes, fluids, steps and cuts."""

from typing import NamedTuple

import numpy as np

from .cases import QUARTER, simulation
from .harness import Bench


class Regime(NamedTuple):
    density_ratio: float
    viscosity_ratio: float
    #: Δt/h, or None for Stokes flow.
    step: float | None
    outer_viscosity: float = 10.0
    is_sliver: bool = False


REGIMES = (
    Regime(1, 1, 0.25),
    Regime(10, 10, 0.25),
    Regime(1000, 1000, 0.25),
    Regime(1, 0.001, 0.25),
    Regime(1000, 0.001, 0.25),
    Regime(1000, 50, 0.25, outer_viscosity=0.01),
    Regime(1000, 100, 0.01),
    Regime(1000, 100, 0.25, is_sliver=True),
    Regime(1, 1000, None),
    Regime(1, 0.001, None),
)
MESHES = {2: (12, 24, 48), 3: (6, 10, 14)}
ONE_SOLVE = {"snes_type": "ksponly", "ksp_rtol": 1e-8, "ksp_atol": 0.0}


def count(dimension: int, cells: int, degree: int, regime: Regime, preset: str = "fieldsplit") -> int:
    """For one linear solve, with convection, on a mesh with `cells` cells to a unit of length."""
    centre = "(x - 0.5)^2 + (y - 0.5)^2" + " + (z - 0.5)^2" * (dimension == 3)
    # With the radius 1/4 the interface passes through vertices.
    radius = 0.25 + 1e-9 if regime.is_sliver else 0.27
    swirl = ['"0.1*sin(2*pi*x)*cos(pi*y)"', '"-0.2*cos(2*pi*x)*sin(pi*y)"']
    if dimension == 2:
        example, box = "rising_bubble_2d", [f"mesh.cells=[{cells}, {2 * cells}]"]
    else:
        example, swirl = (
            "bubble_3d_ellipsoidal",
            [swirl[0].replace("*y", "*z"), "0", swirl[1].replace("*y", "*z")],
        )
        box = [
            *QUARTER,
            "mesh.box=[[0.5, 0.5, 0], [1, 1, 1]]",
            f"mesh.cells=[{cells // 2}, {cells // 2}, {cells}]",
        ]
    running = simulation(
        example,
        *box,
        f"interface.inside={centre} < {radius}^2",
        f"initial.velocity=[{', '.join(swirl)}]",
        f"inner.density={1000 / regime.density_ratio}",
        f"outer.viscosity={regime.outer_viscosity}",
        f"inner.viscosity={regime.outer_viscosity / regime.viscosity_ratio}",
        f"physics.inertia={str(regime.step is not None).lower()}",
        f"time.degree={degree}",
        "method.coupling_iterations=1",
        f"solver.options={preset}",
        **ONE_SOLVE,
    )
    if regime.step is None:
        running.solve_stationary()
    else:
        running.step(regime.step / cells)
    return int(running.diagnostics()["linear_iterations"])


def iterations(bench: Bench) -> None:
    kinds = [(dimension, degree) for dimension in MESHES for degree in (0, 1)]
    counts = np.array([[[count(d, n, r, each) for n in MESHES[d]] for d, r in kinds] for each in REGIMES])
    bench.table(
        ["ρ₁/ρ₂", "μ₁/μ₂", "Δt/h", "", *(f"{d}D, r = {r}" for d, r in kinds)],
        (
            [each.density_ratio, each.viscosity_ratio, each.step or "Stokes"]
            + ["sliver cuts" * each.is_sliver + "nearly inviscid" * (each.outer_viscosity < 1)]
            + [", ".join(map(str, triple)) for triple in row]
            for each, row in zip(REGIMES, counts, strict=True)
        ),
    )
    for column, (dimension, degree) in enumerate(kinds):
        label, its = f"{dimension}D, r = {degree}", counts[:, column]
        bench.target(f"{label}: most iterations", its.max(), high=(50, 70)[degree])
        bench.target(f"{label}: largest growth", (its[:, -1] / its[:, 0]).max(), high=1.3)
