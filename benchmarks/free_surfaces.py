"""A void in place of the air, and flow around the axis."""

import numpy as np

from verification import exact
from verification.cases import NO_AIR
from verification.measures import complex_exponent, half_wave_amplitude, read_columns

from .harness import Bench

PAIRS = ("p1-iso-p2", "taylor-hood")


def swirl(bench: Bench) -> None:
    expected = exact.couette_torque(0.45 * 3 + 0.55 * 1, 1, 1, 2)
    for pair in PAIRS:
        folder = bench.run(f"couette_{pair}", "couette_cell", f"method.elements={pair}").folder
        torque = read_columns(folder, "boundaries")["xmin_torque"][-1]
        bench.target(f"Couette flow, {pair}: error of the torque", abs(torque / expected - 1), high=1e-3)
    columns = bench.run("spinning_bucket", "spinning_bucket").columns
    bench.target("bucket: error of the depth on the axis", abs(columns["min_y"][-1] - 0.75), high=0.01)
    bench.target("bucket: error of the depth at the wall", abs(columns["max_y"][-1] - 1.25), high=0.01)


def free_surface(bench: Bench) -> None:
    """The dam break is timed, so run nothing else meanwhile."""
    expected = exact.free_wave_exponent(1e-3 * (2 * np.pi) ** 2, 2 * np.pi)
    for pair in PAIRS:
        columns = bench.run(f"free_wave_{pair}", "free_surface_wave", f"method.elements={pair}").columns
        # The boundary layer grows during the first period.
        is_late = columns["time"] > 2 * np.pi / expected.imag
        found = complex_exponent(columns["time"][is_late], half_wave_amplitude(columns)[is_late])
        bench.target(f"wave, {pair}: error of the frequency", abs(found.imag / expected.imag - 1), high=2e-3)
        bench.target(f"wave, {pair}: error of the decay", abs(found.real / expected.real - 1), high=0.03)

    columns = bench.run("retracting_sheet", "retracting_sheet").columns
    forces = -(columns["volume"] * columns["velocity_x"])[1:] / columns["time"][1:]
    bench.target("sheet: largest error of the momentum", abs(forces / 2 - 1).max(), high=0.01)

    for overrides in ((), (NO_AIR,)):
        bench.run("warm_up", "dam_break", "time.end=0.02", *overrides, is_timed=True)
    for rows in (16, 32):
        _dam_break(bench, rows)


def _dam_break(bench: Bench, rows: int) -> None:
    mesh, label = f"mesh.cells=[{2 * rows}, {rows}]", f"dam break on {rows} rows"
    air = bench.run(f"dam_break_{rows}", "dam_break", mesh, is_timed=True).columns
    void = bench.run(f"dam_break_void_{rows}", "dam_break", mesh, NO_AIR, is_timed=True).columns
    bench.say_cost(air)
    bench.say_cost(void)
    times, until = air["time"], exact.DAM_BREAK_CENTROIDS[0, -1]
    differences = abs(np.interp(times, void["time"], void["centroid_x"]) / air["centroid_x"] - 1)
    unbroken = differences[times <= until].max()
    bench.target(f"{label}: centroids' difference to t = {until}", unbroken, high=0.01)
    bench.say(f"  After the wave has broken, they differ by up to {100 * differences.max():.2g} %.")
    bench.target(f"{label}: time over that with air", void["wall_time"][-1] / air["wall_time"][-1], high=0.5)
