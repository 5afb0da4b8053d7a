"""Contact lines stay put between their two angles, at the edges of patches and at corners."""

import numpy as np
import pytest

from verification.cases import history, simulation

COARSE = ("mesh.cells=[15, 5]", "time.step=0.05", "time.end=2")


def test_tilted_drop_holds_below_the_critical_force():
    columns = history("tilted_drop", *COARSE, "constants.load=0.8")
    assert columns["min_x"][-1] == pytest.approx(-0.25, abs=0.005)
    assert abs(columns["velocity_x"][-1]) < 2e-3 and columns["centroid_x"][-1] > 0.02


def test_tilted_drop_slides_above_it():
    columns = history("tilted_drop", *COARSE, "constants.load=1.25")
    assert columns["min_x"][-1] > -0.2 and columns["velocity_x"][-1] > 0.05


def test_walls_bear_the_weight_of_a_sliding_drop():
    drop = simulation("tilted_drop", *COARSE, "constants.load=1.25")
    rows = [drop.boundaries() for _ in drop.run(2, 0.05)][-10:]
    forces = [sum(value for name, value in row.items() if name.endswith("force_x")) for row in rows]
    # The drop's excess weight, and that of the outer fluid in the whole box.
    assert np.mean(forces) == pytest.approx(1.25 * (1 + 0.1 * 0.75 / (0.9 * np.pi / 32)), rel=0.05)


def test_spreading_drop_stops_at_the_edge_of_a_patch():
    wall = "boundary.ymin=[{where = 'x < 0.3', type = 'slip', contact_angle = 30}, {type = 'slip'}]"
    columns = history("sessile_drop", wall, "time.end=1")
    assert columns["max_x"][-1] == pytest.approx(0.3, abs=0.005)
    # The circular cap of this height on that base has the drop's area.
    height = columns["max_y"][-1]
    angle, radius = 2 * np.arctan(height / 0.3), (height**2 + 0.3**2) / (2 * height)
    assert radius**2 * (angle - np.sin(2 * angle) / 2) == pytest.approx(np.pi / 32, rel=0.02)


def test_water_waits_at_the_corners_of_a_junction_and_then_goes_round():
    half_disc = "interface.inside=y < 0 or hypot(x - 2.5e-4, y) < 0.5e-4"
    columns = history("t_junction", half_disc, "constants.oil_viscosity=0.5", "time.end=0.55")
    assert columns["volume"] - columns["volume"][0] == pytest.approx(1e-8 * columns["time"], abs=1e-12)
    # The downstream line is the interface's lowest point until the upstream one recedes.
    assert abs(columns["min_y"][columns["time"] < 0.1]).max() < 3e-6
    assert columns["max_x"][-1] > 3.8e-4 and columns["bodies"][-1] == 1


@pytest.mark.parametrize(
    "_", [None, pytest.param(None, marks=pytest.mark.parallel(2))], ids=["serial", "parallel"]
)
def test_a_squashed_bubble_stays_on_the_rim_of_its_hole(_):
    bubble = simulation(
        "orifice",
        *("mesh.box=[[0, 0], [0.004, 0.004]]", "mesh.cells=[8, 8]"),
        "initial.velocity=['500 * x * exp(-(1e3 * x / 1.5)^2)', 0]",
    )
    beside = {"within": (0.94e-3, 0), "beyond": (1.06e-3, 0)}
    for _ in bubble.run(1.5e-3, 1.5e-4):
        row = bubble.probes(beside)
        assert (row["within_fluid"], row["beyond_fluid"]) == (1, 0)
