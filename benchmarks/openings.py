"""Pressure boundaries, inlets and pinned contact lines, for both element pairs."""

import numpy as np

from verification import exact
from verification.cases import PRESSURE_DRIVEN
from verification.measures import Columns, root_of_depth

from .applications import PAIRS, run_with
from .harness import Bench


def check_filling(bench: Bench, pair: str, columns: Columns, inflow: float) -> None:
    error = abs(columns["volume"][1:] / (inflow * columns["time"][1:]) - 1).max()
    bench.target(f"filling tank, {pair}: largest error of the volume", error, high=0.005)
    bench.say_cost(columns)


def check_draining(bench: Bench, pair: str, columns: Columns, floor: float, floor_over_hole: float) -> None:
    rate, misfit = root_of_depth(columns, floor, after=0.2)
    bench.target(f"draining tank, {pair}: departure of √depth from a line", misfit, high=0.002)
    bench.target("  discharge coefficient", -rate * floor_over_hole / np.sqrt(9.81 / 2), 0.61, 1)
    bench.say_cost(columns)


def openings(bench: Bench) -> None:
    for pair in PAIRS:
        columns = run_with(bench, "capillary_rise", pair).columns
        height = columns["volume"][-1] / 2e-3 / exact.capillary_height(1e-3, 0.072, 30, 862.8 * 9.81)
        bench.target(f"capillary rise, {pair}: height over the exact one", height, 0.99, 1.01)
        bench.target("  steps", len(columns["time"]) - 1, high=300)
        bench.say_cost(columns)

        check_filling(bench, pair, run_with(bench, "filling_tank", pair).columns, inflow=0.002)

        columns = run_with(bench, "two_layer_channel", pair, *PRESSURE_DRIVEN, suffix="_pressure").columns
        mean = exact.two_layer_velocity(np.linspace(0, 0.4, 2001)[1::2], 0.4, 0.1, 1.0).mean()
        speed = columns["velocity_x"][-1] / mean
        bench.target(f"two layers, {pair}: mean speed over the exact one", speed, 0.99, 1.01)

        check_draining(bench, pair, run_with(bench, "draining_tank", pair).columns, 0.24, floor_over_hole=12)


def pinning(bench: Bench) -> None:
    for pair in PAIRS:
        for load, bounds in ((0.8, (0, 0.02)), (1.25, (0.5, np.inf))):
            columns = run_with(bench, "tilted_drop", pair, f"constants.load={load}", suffix=f"{load}").columns
            travel = np.ptp(columns["min_x"]) / 0.25
            bench.target(f"{load} of the critical force, {pair}: the rear's travel in radii", travel, *bounds)
