"""The examples' case files, run within this process."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from firedrake_cutfem import Case

from .measures import Columns

if TYPE_CHECKING:
    from firedrake_cutfem import Simulation

EXAMPLES = Path(__file__).parents[1] / "examples"
#: Overrides that leave half of a 2D bubble's box, and a quarter of a 3D one's.
RIGHT_HALF = ("mesh.box=[[0.5, 0], [1, 2]]", "boundary.xmin=symmetry")
QUARTER = ("mesh.box=[[0.5, 0.5, 0], [1.5, 1.5, 2]]", "boundary.xmin=symmetry", "boundary.ymin=symmetry")
#: The override that puts a void in place of the outer fluid.
NO_AIR = "outer={void = true}"
#: Overrides that make the standing wave a travelling one of steepness 0.1, and give the air its motion.
_ORBIT = "steepness * sqrt(9.81/k)"
TRAVELLING = (
    "constants.steepness=0.1",
    "mesh={box = [[0, -0.25], [0.5, 0.25]], cells = [24, 24], periodic = ['x']}",
    "boundary={ymin = 'slip', ymax = 'slip'}",
    "interface.inside=y < steepness/k * (cos(k*x) + steepness/2 * cos(2*k*x))",
    f"initial.inner_velocity=['{_ORBIT} * exp(k*y) * cos(k*x)', '{_ORBIT} * exp(k*y) * sin(k*x)']",
)
TRAVELLING_AIR = (
    f"initial.outer_velocity=['-{_ORBIT} * exp(-k*y) * cos(k*x)', '{_ORBIT} * exp(-k*y) * sin(k*x)']"
)
#: Overrides that turn the standing wave into a spinning bucket with an open top, at rest in its own frame.
TURNING_FRAME = (
    "mesh={box = [[0, 0], [0.05, 0.08]], cells = [10, 16], axisymmetric = true}",
    "inner={density = 1200, viscosity = 0.3}",
    "interface={inside = 'y < 0.04 + 225 * (x^2 - 0.05^2/2) / (2*9.81)', surface_tension = 0}",
    "physics.gravity=['225*x', -9.81]",
    "boundary={xmax = 'slip', ymin = 'no-slip', ymax = 'outflow'}",
    "time.end=0.4",
)
#: Overrides that drive the two-layer channel by pressures at its ends.
PRESSURE_DRIVEN = (
    "mesh.periodic=[]",
    "physics.force=[0, 0]",
    "boundary.xmin={pressure = 0.5}",
    "boundary.xmax={pressure = 0}",
)
#: Overrides that make the tanks 3D: a quarter of one with a square hole in the middle of its floor.
_QUARTER_TANK = (
    "mesh={box = [[0, 0, 0], [0.06, 0.12, 0.06]], cells = [3, 6, 3]}",
    "physics.gravity=[0, -9.81, 0]",
    *("boundary.xmin=symmetry", "boundary.zmin=symmetry", "boundary.zmax=slip"),
)
_HOLE = "where = 'x < 0.02 and z < 0.02'"
FILLING_3D = (
    *_QUARTER_TANK,
    f"boundary.ymin=[{{{_HOLE}, velocity = [0, 0.1, 0], inside = 'true'}}, {{type = 'slip'}}]",
    "time.end=1",
)
DRAINING_3D = (
    *_QUARTER_TANK,
    "interface.inside=y < 0.11",
    f"boundary.ymin=[{{{_HOLE}, pressure = 0}}, {{type = 'slip'}}]",
    "time.end=0.5",
)


def load(example: str, *overrides: str) -> Case:
    return Case(EXAMPLES / f"{example}.toml", overrides)


def simulation(example: str, *overrides: str, **petsc_options: Any) -> "Simulation":
    return load(example, *overrides).simulation(petsc_options)


def as_columns(rows: list[dict[str, float]]) -> Columns:
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


def history(example: str, *overrides: str, **petsc_options: Any) -> Columns:
    """The columns of diagnostics.csv, with automatic steps that need not land on the output times."""
    case = load(example, *overrides)
    running, time = case.simulation(petsc_options), case.tables.time
    if time.stationary:
        return as_columns(list(case.run(running)))
    first = running.diagnostics()
    return as_columns([first, *running.run(time.end, time.step, **time.controls())])
