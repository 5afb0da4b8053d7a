"""Pressure boundaries, patches and inlets, against exact flows and balances."""

import numpy as np
import pytest

from firedrake_cutfem import InputError
from verification import exact
from verification.cases import PRESSURE_DRIVEN, as_columns, history, simulation
from verification.measures import root_of_depth

OUTFLOWS = ("boundary.ymin=outflow", "boundary.ymax=outflow")


def test_pressure_drives_two_layers_to_their_exact_profile():
    channel = simulation("two_layer_channel", *PRESSURE_DRIVEN, "mesh.cells=[4, 16]")
    list(channel.run(6.0, 0.1))
    heights = np.array([0.1, 0.3, 0.39, 0.41, 0.9])
    for x in (0, 0.25, 0.5):
        row = channel.probes({f"at {k}": (x, y) for k, y in enumerate(heights)})
        found = [row[f"at_{k}_velocity_x"] for k in range(len(heights))]
        assert found == pytest.approx(exact.two_layer_velocity(heights, 0.4, 0.1, 1.0), rel=0.015)
        assert row["at_1_pressure"] == pytest.approx(0.5 - x, abs=0.005)


def test_liquid_rises_between_pressure_boundaries():
    columns = history("capillary_rise", "mesh.cells=[2, 24]", "interface.inside=y < 0.0065", "time.end=0.15")
    height = exact.capillary_height(1e-3, 0.072, 30, 862.8 * 9.81)
    assert columns["volume"][-1] / 2e-3 == pytest.approx(height, rel=0.01)


def test_outflows_that_cannot_drive_the_liquid_give_a_warning():
    with pytest.warns(RuntimeWarning, match='fills the "outflow" at ymin, while ymax'):
        simulation("capillary_rise", "mesh.cells=[2, 24]", *OUTFLOWS)


def test_empty_tank_holds_what_has_entered():
    columns = history("filling_tank", "mesh.cells=[4, 6]", "time.end=0.7")
    assert (columns["volume"][0], columns["bodies"][-1]) == (0, 1)
    assert columns["volume"] == pytest.approx(0.002 * columns["time"], rel=0.005)
    assert columns["min_y"][-1] == pytest.approx(0.014, rel=0.005)


def test_tank_drains_by_the_square_root_law():
    columns = history("draining_tank", "mesh.cells=[6, 12]", "constants.half_slot=0.02", "time.end=0.6")
    rate, misfit = root_of_depth(columns, 0.24, after=0.2)
    assert misfit < 0.002
    # Between the flow of a free jet and that of a full slot.
    assert 0.61 < -rate / (np.sqrt(9.81 / 2) / 6) < 1


def test_inlet_does_not_disturb_a_drop_near_it():
    columns = history(
        "rising_bubble_2d",
        *("mesh.cells=[8, 16]", "inner.density=1000", "physics.gravity=[0, 0]", "initial.velocity=[0, 0.5]"),
        "interface.inside=hypot(x - 0.5, y - 0.4) < 0.3",
        "boundary.ymin={velocity = [0, 0.5], inside = 'false'}",
        *("boundary.ymax=outflow", "time.step=0.1", "time.end=0.4"),
    )
    assert columns["centroid_y"] - columns["centroid_y"][0] == pytest.approx(columns["time"] / 2, abs=2e-3)
    assert abs(columns["volume_correction"]).max() < 2e-3 * columns["volume"][0]


def test_bubble_that_leaves_takes_its_flux_with_it():
    rising = simulation(
        "orifice",
        *("mesh.box=[[0, 0], [0.006, 0.012]]", "mesh.cells=[6, 12]"),
        "interface.inside=x^2 + y^2 < 0.001^2 or x^2 + (y - 0.0095)^2 < 0.002^2",
    )
    columns = as_columns([row | rising.boundaries() for row in rising.run(0.018)])
    left = np.trapezoid(columns["ymax_flux_inner"], columns["time"])
    assert left > 1e-8
    assert columns["volume"][-1] - columns["volume"][0] == pytest.approx(
        3e-6 * np.ptp(columns["time"]) - left, abs=0.02 * left
    )


def test_each_fluid_starts_with_its_own_velocity():
    start = simulation(
        "rising_bubble_2d", "mesh.cells=[8, 16]", "initial={velocity = [1, 0], inner_velocity = [0, -2]}"
    )
    row = start.probes({"inner": (0.5, 0.5), "outer": (0.5, 1.5)})
    found = [row[f"{fluid}_velocity_{axis}"] for fluid in ("inner", "outer") for axis in "xy"]
    assert found == pytest.approx([0, -2, 1, 0])


@pytest.mark.parametrize(
    ("patches", "message"),
    [
        ('[{type = "slip"}, {pressure = 0}]', "each needs a `where` except the last"),
        ('[{where = "x < t", pressure = 0}, {type = "slip"}]', "unknown name 't'"),
        ('[{where = "x < 0.1", type = "symmetry"}, {type = "slip"}]', "cannot be a patch"),
        ('[{where = "x < 1e-4", pressure = 0}, {type = "slip"}]', "patch 1 of 2 covers no facet"),
        ('{type = "slip", contact_angle = [110, 40]}', "receding"),
    ],
)
def test_bad_boundary_is_named(patches, message):
    with pytest.raises(InputError, match=message):
        simulation("draining_tank", f"boundary.ymin={patches}")


def test_forces_balance_where_a_tilted_interface_enters():
    tilted = ("interface.inside=y < 0.4 + 0.3 * x", "interface.surface_tension=0.1", "physics.inertia=false")
    channel = simulation("two_layer_channel", *PRESSURE_DRIVEN, *tilted)
    list(channel.run(0.1, 0.05))
    forces = [value for name, value in channel.boundaries().items() if name.endswith("force_y")]
    # Without inertia or weight they add up to nothing. The line at the inlet bears about 0.3 σ.
    assert sum(forces) == pytest.approx(0, abs=2e-3)


def test_an_inlet_that_is_turned_off_lets_nothing_in():
    columns = history("filling_tank", "mesh.cells=[4, 6]", "boundary.ymin.velocity=[0, 0]", "time.end=0.05")
    assert columns["time"][-1] == 0.05 and not columns["volume"].any()
    assert columns["max_speed"].max() < 1e-8
