"""Layered channel flows of fluids whose viscosity depends on the shear rate."""

from collections.abc import Callable

import numpy as np

from firedrake_cutfem import Simulation
from firedrake_cutfem.case.expressions import parse

from . import exact
from .cases import load

STATIONARY = ("physics.inertia=false", "time.stationary=true")
#: The outer and the inner viscosity, for examples/layered_bingham.toml.
LAWS = {
    "Bingham over Newtonian": ("0.2 + 0.15 * (1 - exp(-1000 * shear_rate)) / shear_rate", "0.5"),
    "two Bingham fluids": ("0.2 + 0.15 / (shear_rate + 1e-5)", "0.5 + 0.1 / (shear_rate + 1e-5)"),
    "power laws, n = 0.5 over 1.5": ("0.3 * shear_rate^-0.5", "0.5 * shear_rate^0.5"),
    "power laws, n = 0.2 over 0.7": ("0.3 * shear_rate^-0.8", "0.5 * shear_rate^-0.3"),
    "Carreau over Newtonian": ("0.01 + 2 / (1 + (5 * shear_rate)^2)^0.25", "0.5"),
}


def _function(law: str) -> Callable[[np.ndarray], np.ndarray]:
    return lambda rates: parse(law, ["shear_rate"]).evaluate({"shear_rate": rates})


def layered_flow(name: str, *overrides: str) -> tuple[Simulation, float]:
    """The run at its end, and the largest error of its profile over the largest speed."""
    outer, inner = LAWS[name]
    case = load("layered_bingham", f"outer.viscosity={outer}", f"inner.viscosity={inner}", *overrides)
    simulation, heights = case.simulation(), np.linspace(0, 1, 201)
    for _ in case.run(simulation):
        pass
    row = simulation.probes({f"at{k}": (0.1, y) for k, y in enumerate(heights)})
    found = np.array([row[f"at{k}_velocity_x"] for k in range(len(heights))])
    expected = exact.layered_profile(heights, 0.26, _function(outer), _function(inner))
    return simulation, float(abs(found - expected).max() / expected.max())
