"""Waves that keep their energy, gravity at long steps, openings under gravity, and the start of a run."""

import numpy as np
import pytest
from mpi4py import MPI

from firedrake_cutfem import Case
from verification.cases import (
    EXAMPLES,
    NO_AIR,
    TRAVELLING,
    TURNING_FRAME,
    as_columns,
    history,
    load,
    simulation,
)
from verification.exact import KYR, topography_kyr
from verification.measures import peak_time, residual_shares, topography, wave_amplitudes, wave_loss

TAYLOR_HOOD = "method.elements=taylor-hood"


@pytest.mark.parametrize("overrides", [(), (NO_AIR, "constants.shift=0.005"), (NO_AIR, TAYLOR_HOOD)])
def test_a_small_wave_keeps_its_energy(overrides):
    """Viscosity takes 0.04 % in a period, and the air as much again."""
    assert 0 < wave_loss(history("standing_wave", *overrides, "time.end=2 * period")) < 2 * 0.002


def test_a_wave_stirs_no_eddies_where_the_cells_change_size():
    """They would add to Lamb's dissipation, which is 4νk² of the energy in a unit of time."""
    columns = history("standing_wave", NO_AIR, "adapt.levels=1", "time.end=period")
    rate = columns["dissipated"][-1] / columns["time"][-1] / columns["kinetic_energy"].max()
    assert rate == pytest.approx(4 * 1e-3 / 998 * (4 * np.pi) ** 2, rel=0.05)


def test_a_travelling_wave_keeps_its_energy():
    columns = history("standing_wave", *TRAVELLING, NO_AIR, "time.end=period / 2")
    # The given velocity does not fit the floor, so the start takes some.
    assert 0 < wave_loss({name: values[1:] for name, values in columns.items()}) < 0.001


@pytest.mark.parallel(2)
def test_a_wave_loses_as_little_on_two_ranks_as_on_one():
    losses = []
    for comm in (MPI.COMM_WORLD, MPI.COMM_SELF):
        case = Case(EXAMPLES / "standing_wave.toml", (NO_AIR, "time.end=period / 2"), comm)
        running = case.simulation()
        losses.append(wave_loss(as_columns([running.diagnostics(), *case.run(running)])))
    assert losses[0] == pytest.approx(losses[1], abs=1e-5)


def test_shorter_steps_do_not_damp_a_wave_more():
    coarse = ("standing_wave", NO_AIR, "mesh.cells=[6, 12]", "time.end=period / 2")
    long, short = (wave_loss(history(*coarse, f"time.step=period / {count}")) for count in (24, 96))
    assert abs(short - long) < 0.002


def test_a_solitary_wave_has_its_speed():
    case = load("solitary_wave", "mesh={box = [[-10, 0], [14, 1.6]], cells = [48, 4]}", "time.end=7")
    running, points = case.simulation(), {"near": (2.0, 0.0), "far": (4.0, 0.0)}
    probes = as_columns([running.probes(points) for _ in case.run(running)])
    near, far = (peak_time(probes["time"], probes[f"{name}_pressure"], rest=1) for name in points)
    assert 2 / (far - near) == pytest.approx(1.094345, rel=0.01)


def test_a_beach_absorbs_the_inlets_waves():
    short = ("constants.shore=0.75", "constants.beach=1", "mesh.cells=[21, 4]", "output.probes={}")
    case, k, places = load("wave_tank", *short), 2 * np.pi, np.linspace(0.2, 0.7, 4)
    running, omega = case.simulation(), np.sqrt(9.81 * k * np.tanh(k / 4))
    points, period = {f"p{n}": (x, -0.05) for n, x in enumerate(places)}, 2 * np.pi / omega
    probes = as_columns([running.probes(points) for _ in running.run(8 * period, period / 10)][-21:])
    signals = np.column_stack([probes[f"{name}_pressure"] for name in points])
    incident, reflected = wave_amplitudes(probes["time"], signals, places, omega, k)
    assert incident == pytest.approx(998 * 9.81 * 0.01 * np.cosh(0.2 * k) / np.cosh(0.25 * k), rel=0.1)
    assert reflected < 0.1 * incident


@pytest.mark.parametrize(("overrides", "decay"), [((), 15.4), ((NO_AIR,), 14.8)])
def test_topography_relaxes_at_its_rate(overrides, decay):
    assert round(topography_kyr(has_void=NO_AIR in overrides), 1) == decay
    columns = history("relaxing_topography", *overrides, "time.end=40 * kyr", "time.step=8 * kyr")
    assert topography(columns) == pytest.approx(7e3 * np.exp(-columns["time"] / (decay * KYR)), rel=0.02)
    assert abs(residual_shares(columns)).max() < 0.02


@pytest.mark.parametrize("overrides", [(), (NO_AIR,)])
def test_steps_far_beyond_the_relaxation_time_settle(overrides):
    columns = history("relaxing_topography", *overrides, "time.end=4000 * kyr", "time.step=1000 * kyr")
    assert topography(columns)[-1] < 0.002 * 7e3


def reservoirs(end, step, *overrides):
    running = simulation("two_reservoirs", "mesh.cells=[10, 5]", *overrides)
    return as_columns([row | running.boundaries() for row in running.run(end, step)])


def test_a_layer_under_air_gains_what_its_pressure_boundaries_report():
    rows = reservoirs(0.45, 0.03)
    gained = -np.trapezoid((rows["xmin_flux_inner"] + rows["xmax_flux_inner"])[2:], rows["time"][2:])
    assert rows["volume"][-1] - rows["volume"][2] == pytest.approx(gained, rel=0.03)


@pytest.mark.parametrize("overrides", [(), (TAYLOR_HOOD,)])
def test_air_rests_where_a_waterline_meets_a_hydrostatic_pressure_boundary(overrides):
    level = ("constants.high=0.0095", "constants.low=0.0095")
    assert reservoirs(0.02, 0.01, *level, *overrides)["max_speed"].max() < 1e-6


@pytest.mark.parametrize("overrides", [(), (NO_AIR,)])
def test_a_layer_between_two_reservoirs_settles_at_the_flux_of_lubrication_theory(overrides):
    rows = reservoirs(4.0, 0.1, *overrides)
    assert -rows["xmin_flux_inner"][-1] == pytest.approx(4.82e-5, rel=0.04)
    assert rows["xmax_flux_inner"][-4:] == pytest.approx(-rows["xmin_flux_inner"][-1], rel=1e-3)


@pytest.mark.parametrize("elements", ["p1-iso-p2", "taylor-hood"])
def test_air_rests_at_an_outflow_in_a_turning_frame(elements):
    columns = history("standing_wave", *TURNING_FRAME, "time.step=0.04", f"method.elements={elements}")
    assert columns["max_speed"].max() < 0.01


@pytest.mark.parametrize("step", [0.01, 0.001])
def test_a_stream_that_starts_at_once_has_no_pressure_in_its_first_step(step):
    """Spread over the step, the impulse would need a pressure of about ρ u L / Δt."""
    running = simulation("filling_tank", "interface.inside=y < 0.033", "physics.gravity=[0, 0]")
    running.step(step)
    row, impulse = running.diagnostics(), 998 * 0.02 * 0.033
    assert abs(running.probes({"floor": (0.01, 0.0)})["floor_pressure"]) < 1e-3 * impulse / step
    assert row["supplied"] == pytest.approx(row["kinetic_energy"], rel=1e-3)


def test_a_thrown_bubble_shares_its_momentum_at_once():
    """A cylinder's added mass is that of the fluid that it displaces, and more between walls."""
    still = ("physics.gravity=[0, 0]", "interface.inside=hypot(x - 0.5, y - 1) < 0.15")
    columns = history(
        *("rising_bubble_2d", "mesh.cells=[16, 32]", *still, "initial.inner_velocity=[0, 1]"),
        "time={end = 2e-4, step = 1e-4}",
    )
    assert columns["velocity_y"][1] == pytest.approx(100 / (100 + 1000 * 1.16), rel=0.05)
    assert columns["pressure_jump"][1] == pytest.approx(24.5 / 0.15, rel=0.1)
    assert abs(residual_shares(columns)).max() < 1e-3


@pytest.mark.parametrize("overrides", [(), (NO_AIR, TAYLOR_HOOD)])
def test_a_yield_stress_fluid_slumps_in_long_steps(overrides):
    columns = history("bingham_slump", "mesh.cells=[14, 7]", "time.end=0.5", *overrides)
    assert len(columns["time"]) < 45 and columns["max_x"][-1] > 0.13
    assert columns["kinetic_energy"][-1] < 1e-3 * columns["kinetic_energy"].max()


def test_nothing_jumps_at_a_contrast_of_ten():
    """At this Reynolds number, a gas would take the liquid's velocity entirely."""
    fast = ("mesh.cells=[8, 16]", "outer.viscosity=0.1", "time={end = 0.4, step = 0.1}")
    below, above = (
        history("rising_bubble_2d", *fast, f"inner={{density = {1000 / ratio}, viscosity = {0.1 / ratio}}}")
        for ratio in (10 - 1e-6, 10 + 1e-6)
    )
    assert above["centroid_y"] == pytest.approx(below["centroid_y"], abs=1e-6)
