"""The energy budget, water waves, and slow flows under gravity."""

from itertools import product

import numpy as np

from verification.cases import NO_AIR, RIGHT_HALF, TRAVELLING, TRAVELLING_AIR, TURNING_FRAME
from verification.exact import KYR, topography_kyr
from verification.measures import (
    order,
    peak_time,
    read_columns,
    residual_shares,
    topography,
    wave_amplitudes,
    wave_loss,
)

from .harness import Bench

PAIRS = ("p1-iso-p2", "taylor-hood")
ABOVE = {"air": (), "void": (NO_AIR,)}
#: The examples that nothing but their own gravity and surface tension drives, with no way in or out.
CLOSED = (
    *("standing_wave", "free_surface_wave", "solitary_wave", "capillary_wave", "oscillating_drop"),
    *("rising_bubble_2d_fast", "rising_bubble_2d_case2", "bubble_axisymmetric", "merging_bubbles"),
    *("rayleigh_taylor", "sessile_drop", "retracting_sheet", "relaxing_topography", "dam_break"),
)


def wave_energy(bench: Bench) -> None:
    for pair, (above, overrides) in product(PAIRS, ABOVE.items()):
        shifts = {f"shifted by {k / 10} cells": (f"constants.shift={k / 480}",) for k in range(10)}
        travelling = (*TRAVELLING, *(() if overrides else (TRAVELLING_AIR,)))
        for name, changes in (shifts | {"adapted": ("adapt.levels=1",), "travelling": travelling}).items():
            label = f"{pair}, {above}, {name}"
            run = bench.run(
                label.replace(", ", "_").replace(" ", "_"),
                "standing_wave",
                f"method.elements={pair}",
                *overrides,
                *changes,
            )
            bench.target(f"{label}: loss in ten periods", wave_loss(run.columns), 0, 0.02)


def budget(bench: Bench) -> None:
    counts, shares = (10, 20, 40), []
    for count in counts:
        mesh = (*RIGHT_HALF, f"mesh.cells=[{count // 2}, {2 * count}]", f"time.step={0.25 / count}")
        shares.append(residual_shares(bench.run(f"budget_{count}", "rising_bubble_2d", *mesh).columns)[-1])
    bench.table(["1/h", "residual over the energy released"], zip(counts, shares, strict=True))
    bench.target("Hysing's case 1: residual", abs(shares[-1]), high=0.005)
    bench.target("Hysing's case 1: the residual's order", order(counts, np.abs(shares)), low=1.8)
    for example in CLOSED:
        residuals = residual_shares(bench.run(example, example).columns)
        bench.target(f"{example}: largest gain", residuals.max(), high=0.002)
        bench.say(f"  The residual ends at {100 * residuals[-1]:.3g} %.")


def wave_tank(bench: Bench) -> None:
    air = ("outer={density = 1.2e-3, viscosity = 1.8e-8}",)
    for pair, (above, overrides) in product(PAIRS, {"void": (), "air": air}.items()):
        run = bench.run(f"solitary_{pair}_{above}", "solitary_wave", f"method.elements={pair}", *overrides)
        probes = read_columns(run.folder, "probes")
        near, far = (
            peak_time(probes["time"], probes[f"{name}_pressure"], rest=1) for name in ("near", "far")
        )
        label = f"solitary wave, {pair}, {above}"
        bench.target(f"{label}: error of the speed", 8 / (far - near) / 1.094345 - 1, -0.003, 0.003)
        bench.target(
            f"{label}: error of the run-up", (run.columns["max_y"].max() - 1) / 0.424 - 1, -0.02, 0.02
        )

    air, k = ("outer={density = 1.2, viscosity = 1.8e-5}", "boundary.ymax=outflow"), 2 * np.pi
    omega = np.sqrt(9.81 * k * np.tanh(k / 4))
    for pair, (above, overrides) in product(PAIRS, {"void": (), "air": air}.items()):
        run = bench.run(f"tank_{pair}_{above}", "wave_tank", f"method.elements={pair}", *overrides)
        probes = read_columns(run.folder, "probes")
        times = probes["time"][-1] - np.linspace(3, 0, 300) * 2 * np.pi / omega
        signals = np.column_stack(
            [np.interp(times, probes["time"], probes[f"p{n}_pressure"]) for n in range(1, 6)]
        )
        incident, reflected = wave_amplitudes(times, signals, np.linspace(0.6, 1.4, 5), omega, k)
        bench.target(f"tank, {pair}, {above}: reflection", reflected / incident, high=0.03)
        expected = 998 * 9.81 * 0.01 * np.cosh(0.2 * k) / np.cosh(0.25 * k)
        bench.say(f"  The incident wave has {incident / expected:.4g} times the amplitude of linear theory.")


def slow_flows(bench: Bench) -> None:
    for pair, (above, overrides) in product(PAIRS, ABOVE.items()):
        label, changes = f"{pair}, {above}", (f"method.elements={pair}", *overrides)
        columns = bench.run(f"topography_{pair}_{above}", "relaxing_topography", *changes).columns
        heights, kyr = topography(columns), columns["time"] / KYR
        decay = -1 / np.polyfit(kyr[heights > 300], np.log(heights[heights > 300]), 1)[0]
        exact = round(topography_kyr(has_void=above == "void"), 1)
        bench.target(f"topography, {label}: relaxation time in kyr", decay, exact - 0.3, exact + 0.3)
        bench.target(f"topography, {label}: final height in m", heights[-1], high=1)
        bench.target(f"topography, {label}: steps", len(heights) - 1, high=100)

        folder = bench.run(f"reservoirs_{pair}_{above}", "two_reservoirs", *changes).folder
        fluxes = read_columns(folder, "boundaries")
        entering, leaving = -fluxes["xmin_flux_inner"][-1], fluxes["xmax_flux_inner"][-1]
        bench.target(f"reservoirs, {label}: error of the flux", entering / 4.82e-5 - 1, -0.04, 0.04)
        bench.target(f"reservoirs, {label}: imbalance", leaving / entering - 1, -0.001, 0.001)

        columns = bench.run(f"frame_{pair}_{above}", "standing_wave", *TURNING_FRAME, *changes).columns
        bench.target(
            f"bucket in its own frame, {label}: greatest speed", columns["max_speed"].max(), high=0.01
        )

        columns = bench.run(f"slump_{pair}_{above}", "bingham_slump", *changes).columns
        bench.target(f"slump, {label}: steps", len(columns["time"]) - 1, high=200)
        bench.say(f"  It spreads to {columns['max_x'][-1]:.4g} m.")
