"""Outer iterations of the `fieldsplit` preset, over meshes, fluids, steps and cuts."""

import numpy as np

from verification.regimes import Regime, count

from .harness import Bench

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


def iterations(bench: Bench) -> None:
    for elements in ("p1-iso-p2", "taylor-hood"):
        bench.say(f"## {elements}")
        _table(bench, elements)


def cubic_iterations(bench: Bench) -> None:
    """For `velocity_degree = 3`, in 2D with r = 1."""
    for regime in REGIMES:
        counts = [count(2, n, 1, regime, "taylor-hood", "method.velocity_degree=3") for n in MESHES[2]]
        bench.say(f"- {regime}: {counts}")


def _table(bench: Bench, elements: str) -> None:
    kinds = [(dimension, degree) for dimension in MESHES for degree in (0, 1)]
    counts = np.array(
        [[[count(d, n, r, regime, elements) for n in MESHES[d]] for d, r in kinds] for regime in REGIMES]
    )
    bench.table(
        ["ρ₁/ρ₂", "μ₁/μ₂", "Δt/h", "", *(f"{d}D, r = {r}" for d, r in kinds)],
        (
            [regime.density_ratio, regime.viscosity_ratio, regime.step or "Stokes"]
            + ["sliver cuts" * regime.is_sliver + "nearly inviscid" * (regime.outer_viscosity < 1)]
            + [", ".join(map(str, triple)) for triple in row]
            for regime, row in zip(REGIMES, counts, strict=True)
        ),
    )
    for column, (dimension, degree) in enumerate(kinds):
        label, its = f"{dimension}D, r = {degree}", counts[:, column]
        bench.target(f"{label}: most iterations", its.max(), high=35)
        bench.target(f"{label}: largest growth", (its[:, -1] / its[:, 0]).max(), high=1.25)
