"""The examples of openings and contact lines, given a third direction, for both element pairs."""

import numpy as np

from verification import exact
from verification.cases import DRAINING_3D, FILLING_3D

from .applications import PAIRS, run_with
from .harness import Bench
from .openings import check_draining, check_filling

#: A quarter of a square tube. Its walls meet at a right angle, so below 45° the liquid would climb for ever.
SQUARE_TUBE = (
    "mesh={box = [[0, 0, 0], [0.001, 0.012, 0.001]], cells = [2, 20, 2]}",
    "physics.gravity=[0, -9.81, 0]",
    "interface.inside=y < 0.007",
    "boundary.zmin=symmetry",
    *(f"boundary.{wall}={{type = 'no-slip', contact_angle = 60}}" for wall in ("xmax", "zmax")),
    "time.end=0.6",
)
#: Half of a hemisphere. `load` is its weight over 2Rσ (cos θ_receding − cos θ_advancing), the most that a
#: line of its width can hold.
TILTED_DROP = (
    "mesh={box = [[-0.4, 0, 0], [0.7, 0.4, 0.4]], cells = [11, 4, 4]}",
    "interface.inside=x^2 + y^2 + z^2 < radius^2",
    "physics.gravity=['load * 2 * radius * critical / (0.9 * 2 * pi * radius^3 / 3) * min(t, 1)', 0, 0]",
    *("boundary.zmin=symmetry", "boundary.zmax=slip", "time.end=1.5"),
)


def openings_3d(bench: Bench) -> None:
    for pair in PAIRS:
        columns = run_with(bench, "capillary_rise", pair, *SQUARE_TUBE, suffix="_3d").columns
        height = columns["volume"][-1] / 4e-6 / (2 * exact.capillary_height(1e-3, 0.072, 60, 862.8 * 9.81))
        bench.target(f"square tube, {pair}: height over the exact one", height, 0.99, 1.01)
        bench.say_cost(columns)

        columns = run_with(bench, "filling_tank", pair, *FILLING_3D, suffix="_3d").columns
        check_filling(bench, pair, columns, inflow=0.1 * 0.04**2)

        columns = run_with(bench, "draining_tank", pair, *DRAINING_3D, suffix="_3d").columns
        check_draining(bench, pair, columns, 0.12**2, floor_over_hole=9)


def pinning_3d(bench: Bench) -> None:
    for pair in PAIRS:
        for load, bounds in ((0.6, (0, 0.02)), (1.25, (0.2, np.inf))):
            overrides = (*TILTED_DROP, f"constants.load={load}")
            columns = run_with(bench, "tilted_drop", pair, *overrides, suffix=f"{load}_3d").columns
            travel = np.ptp(columns["min_x"]) / 0.25
            bench.target(f"{load} of the bound, {pair}: the rear's travel in radii", travel, *bounds)
            bench.say_cost(columns)
