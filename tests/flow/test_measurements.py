"""Forces, fluxes, probes and bodies, against exact values and balances."""

import numpy as np
import pytest

from firedrake_cutfem import InputError
from verification import exact
from verification.cases import RIGHT_HALF, as_columns, simulation


def total(row, quantity):
    return sum(value for name, value in row.items() if name.endswith(quantity))


def test_two_layer_channel_has_the_exact_wall_stresses():
    channel = simulation("two_layer_channel")
    list(channel.run(6.0, 0.5))
    row, lower = channel.boundaries(), exact.two_layer_wall_stress(0.4, 0.1, 1.0)
    assert (row["ymin_force_x"], row["ymax_force_x"]) == pytest.approx((lower / 2, (1 - lower) / 2), rel=1e-3)

    heights = np.array([0.3, 0.39, 0.41, 0.9])
    row = channel.probes({f"at {k}": (0.5, y) for k, y in enumerate(heights)})
    assert [row[f"at_{k}_fluid"] for k in range(4)] == [1, 1, 0, 0]
    found = [row[f"at_{k}_velocity_x"] for k in range(4)]
    assert found == pytest.approx(exact.two_layer_velocity(heights, 0.4, 0.1, 1.0), rel=0.01)


@pytest.mark.parametrize("overrides", [("mesh.cells=[8, 16]",), (*RIGHT_HALF, "mesh.cells=[4, 16]")])
def test_forces_on_a_tank_at_rest_add_up_to_the_weight(overrides):
    tank = simulation("rising_bubble_2d", "interface.inside=y > 1.3", *overrides)
    tank.step(0.1)
    row, weight = tank.boundaries(), 0.98 * (1000 * 1.3 + 100 * 0.7)
    assert (total(row, "force_x"), total(row, "force_y")) == pytest.approx((0, -weight), rel=1e-7, abs=1e-6)
    row = tank.probes({"floor": (0.6, 0), "lid": (1, 2)})
    assert row["floor_pressure"] - row["lid_pressure"] == pytest.approx(weight)


def test_contact_line_pulls_the_wall_as_hard_as_the_drop_presses_on_it():
    drop = simulation("sessile_drop", "mesh.cells=[10, 8]", "boundary.ymin.contact_angle=90")
    list(drop.run(0.1, 0.05))
    assert abs(total(drop.boundaries(), "force_y")) < 0.01 * 2  # Each of the two lines pulls with σ = 1.


def test_fluxes_through_a_constriction_add_up_and_account_for_the_drop():
    channel = simulation("constriction")
    with pytest.warns(RuntimeWarning, match="left the domain"):
        columns = as_columns([row | channel.boundaries() for row in channel.run(1.6, 0.02)])
    past_throat = np.argmax(columns["max_x"] > 2.4)
    assert columns["volume"][past_throat] == pytest.approx(np.pi * 0.2**2, rel=0.05)
    assert columns["volume"][-1] == 0 and channel.bodies() == []

    assert columns["inlet_flux_outer"] == pytest.approx(-1)
    net = total(columns, ("flux_outer", "flux_inner"))
    assert net[:past_throat] == pytest.approx(0, abs=1e-7)
    # While the interface crosses the outlet, it is the mean over each step that is zero.
    assert net == pytest.approx(0, abs=1e-4)
    left = np.trapezoid(columns["outlet_flux_inner"], columns["time"])
    assert left == pytest.approx(columns["volume"][past_throat], rel=0.02)
    with pytest.raises(InputError, match="'in_the_wall' at .* is outside the mesh"):
        channel.probes({"in the wall": (1.5, 0.3)})


def test_bodies_of_half_the_box_are_those_of_the_whole():
    inside = "interface.inside=hypot(x - 0.5, y - 0.5) < 0.2 or hypot(abs(x - 0.5) - 0.26, y - 1.2) < 0.16"
    found = []
    for overrides in (("mesh.cells=[8, 16]",), (*RIGHT_HALF, "mesh.cells=[4, 16]")):
        running = simulation("rising_bubble_2d", inside, *overrides)
        running.step(0.05)
        assert running.diagnostics()["bodies"] == 3
        assert [row["body"] for row in running.bodies()] == [1, 2, 3]
        found.append(as_columns(sorted(running.bodies(), key=lambda row: row["centroid_x"])))
    whole, half = found
    assert whole["volume"] == pytest.approx(np.pi * np.array([0.16, 0.2, 0.16]) ** 2, rel=0.03)
    assert half["velocity_x"][0] == -half["velocity_x"][2] != half["velocity_x"][1] == 0
    # The two meshes have other diagonals, and so differ by the square of the spacing.
    for name in whole.keys() - {"body"}:
        assert half[name] == pytest.approx(whole[name], abs=1 / 16**2), name
