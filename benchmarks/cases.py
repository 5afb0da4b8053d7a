"""The examples' case files, run within this process."""

from typing import Any

import numpy as np

from firedrake_cutfem import Simulation
from firedrake_cutfem.case.setup import CaseSetup
from firedrake_cutfem.case.toml import read_case

from .harness import EXAMPLES, Columns

#: Overrides that leave a quarter of a 3D bubble's box.
QUARTER = ("mesh.box=[[0.5, 0.5, 0], [1.5, 1.5, 2]]", "boundary.xmin=symmetry", "boundary.ymin=symmetry")


def setup(example: str, *overrides: str) -> CaseSetup:
    return CaseSetup(read_case(EXAMPLES / f"{example}.toml", overrides), EXAMPLES)


def simulation(example: str, *overrides: str, **petsc_options: Any) -> Simulation:
    return setup(example, *overrides).simulation(petsc_options)


def history(example: str, *overrides: str, **petsc_options: Any) -> Columns:
    """The columns of diagnostics.csv."""
    case = setup(example, *overrides)
    running, time = case.simulation(petsc_options), case.case.time
    if time.stationary:
        running.solve_stationary()
    rows = [running.diagnostics()]
    if not time.stationary:
        rows += running.run(time.end, time.step, steady_tolerance=time.steady_tolerance)
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}
