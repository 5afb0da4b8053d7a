"""The energy budget. Each term is checked by its exact value, or by the balance of a flow that needs it."""

import numpy as np
import pytest

from firedrake_cutfem import InputError
from verification.cases import NO_AIR, PRESSURE_DRIVEN, RIGHT_HALF, history, simulation
from verification.measures import order, residual_shares

BUBBLE = ("rising_bubble_2d", "mesh.cells=[8, 16]")
COLUMNS = [
    "kinetic_energy",
    "potential_energy",
    "surface_energy",
    "dissipated",
    "supplied",
    "energy_residual",
]


def test_energies_of_a_given_state_count_the_mirror_image():
    row = simulation(*BUBBLE, *RIGHT_HALF, "initial.velocity=[0, 3]").diagnostics()
    bubble = np.pi / 16
    assert list(row)[-6:] == COLUMNS
    assert row["kinetic_energy"] == pytest.approx(9 / 2 * (2000 - 900 * bubble), rel=1e-3)
    assert row["potential_energy"] == pytest.approx(0.98 * (2000 - 900 * bubble * 0.5), rel=1e-3)
    assert row["surface_energy"] == pytest.approx(24.5 * np.pi / 2, rel=5e-3)
    assert row["dissipated"] == row["supplied"] == row["energy_residual"] == 0


def test_a_wetted_wall_has_surface_energy():
    wetting, neutral = (
        simulation("sessile_drop", "mesh.cells=[10, 8]", f"boundary.ymin.contact_angle={angle}").diagnostics()
        for angle in (60, 90)
    )
    sigma, wetted = neutral["surface_energy"] / neutral["area"], neutral["max_x"] - neutral["min_x"]
    assert neutral["surface_energy"] - wetting["surface_energy"] == pytest.approx(sigma * wetted / 2)


@pytest.mark.parametrize(
    "_", [None, pytest.param(None, marks=pytest.mark.parallel(2))], ids=["serial", "parallel"]
)
def test_gravity_that_varies_in_space_has_its_potential(_):
    """In the box [0, 1] × [0, 2] full of one fluid, Φ = y² + c has the mean of -g·x = 2y²."""
    given = ("inner.density=1", "outer.density=1", "physics.gravity=[0, '-2*y']", "interface.inside=y < 1.1")
    assert simulation(*BUBBLE, *given).diagnostics()["potential_energy"] == pytest.approx(16 / 3)
    heavy = simulation(*BUBBLE, *given, "inner.density=2").diagnostics()
    assert heavy["potential_energy"] == pytest.approx(16 / 3 + 1.1**3 / 3 + 1.1 * 4 / 3)


def test_the_residual_of_a_rising_bubble_falls_at_second_order():
    counts, residuals = (8, 16), []
    for count in counts:
        mesh = (f"mesh.cells=[{count // 2}, {2 * count}]", f"time.step={1 / count}", "time.end=1")
        columns = history("rising_bubble_2d", *RIGHT_HALF, *mesh)
        held = sum(columns[name] for name in COLUMNS[:3])
        balance = held - held[0] + columns["dissipated"] - columns["supplied"]
        assert columns["energy_residual"] == pytest.approx(balance, abs=1e-9)
        assert not columns["supplied"].any()
        residuals.append(abs(residual_shares(columns)[-1]))
    assert residuals[-1] < 0.02 and order(counts, residuals) > 1.7


#: Each has a term that the others lack, and would be far out of balance without it.
BALANCED = {
    "a body force": ("two_layer_channel", "time.end=0.3", "time.step=0.05"),
    "pressures": ("two_layer_channel", *PRESSURE_DRIVEN, "time.end=0.3", "time.step=0.05"),
    "slip": (
        *("two_layer_channel", "time.end=0.3", "time.step=0.05"),
        *(f"boundary.{wall}={{type = 'slip', slip_length = 0.3}}" for wall in ("ymin", "ymax")),
    ),
    "a moving wall": (
        *("two_layer_channel", "physics.force=[0, 0]", "boundary.ymax={velocity = ['t', 0]}"),
        *("time.end=0.3", "time.step=0.05"),
    ),
    "gravity along a periodic axis": (
        *("two_layer_channel", "physics={gravity = [1, -1]}", "time.end=0.3", "time.step=0.05"),
    ),
    "an inlet": ("filling_tank", "interface.inside=y < 0.013", "time.end=0.2", "time.step=0.05"),
    "shaking": (
        "sloshing_tank",
        "mesh.cells=[8, 7]",
        "physics.gravity=['sin(7*t)', -9.81]",
        "time={end = 0.3, step = 0.03}",
    ),
    "a void's pressure": (
        *("free_surface_wave", "mesh.cells=[8, 18]", "outer.pressure=0.05 * cos(2*pi*x)"),
        *("time.end=0.6", "time.step=0.1"),
    ),
}


@pytest.mark.parametrize("name", BALANCED)
def test_what_is_supplied_is_stored_or_dissipated(name):
    columns = history(*BALANCED[name])
    assert abs(columns["energy_residual"]).max() < 0.03 * abs(columns["supplied"]).max()


def test_a_surface_that_starts_at_an_inlet_is_supplied():
    columns = history("filling_tank", "time.end=0.02")
    assert columns["surface_energy"][-1] == pytest.approx(0.072 * 0.1, rel=1e-3)
    assert abs(residual_shares(columns)).max() < 0.01


def test_a_drop_in_a_gradient_of_tension_dissipates_its_surface_energy():
    columns = history("marangoni_drop", "mesh.cells=[16, 32]", "time.end=0.5")
    assert columns["dissipated"][-1] == pytest.approx(-np.diff(columns["surface_energy"]).sum(), rel=0.03)
    assert abs(residual_shares(columns)).max() < 0.03


def test_a_spreading_drop_dissipates_its_surface_energy_also_by_hysteresis():
    walls = "boundary.ymin.contact_angle=[20, 50]"
    columns = history("sessile_drop", "mesh.cells=[20, 16]", walls, "time.end=0.3")
    assert abs(residual_shares(columns)[-1]) < 0.1 and not columns["supplied"].any()


def test_a_scripts_change_of_the_velocity_is_supplied():
    running = simulation(*BUBBLE)
    running.step(0.05)
    before = running.diagnostics()
    for velocity in running.velocity:
        velocity *= 2
    after = running.diagnostics()
    assert after["supplied"] == pytest.approx(3 * before["kinetic_energy"])
    assert after["energy_residual"] == pytest.approx(before["energy_residual"])


@pytest.mark.parametrize("overrides", [(), (NO_AIR,)])
def test_damping_relaxes_a_stream_to_its_velocity(overrides):
    columns = history(
        "two_layer_channel",
        *overrides,
        "physics={damping = 2, damping_velocity = [3, 0]}",
        "boundary={ymin = 'slip', ymax = 'slip'}",
        "time={end = 0.5, step = 0.1}",
    )
    assert columns["velocity_x"] == pytest.approx(3 * (1 - np.exp(-2 * columns["time"])), rel=1e-3)
    mass = 2 * columns["kinetic_energy"][-1] / columns["velocity_x"][-1] ** 2
    assert columns["dissipated"][-1] == pytest.approx(mass * 9 / 2 * (1 - np.exp(-2)), rel=1e-2)
    assert abs(residual_shares(columns)).max() < 2e-3


@pytest.mark.parametrize("rate", ["-1", "x - 0.5"])
def test_negative_damping_is_refused(rate):
    with pytest.raises(InputError, match="damping (is|must not be) negative"):
        simulation(*BUBBLE, f"physics.damping={rate}")
