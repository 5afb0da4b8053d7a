"""Solids that follow the forces on them."""

import numpy as np
import pytest

from verification.cases import load
from verification.solids import draught, history

PAIRS = ["p1-iso-p2", "taylor-hood"]
#: A cylinder of radius 0.2 in a closed box of still fluid.
BOX = (
    "mesh={box = [[0, 0], [1, 1]], cells = [10, 10]}",
    "outer={density = 1, viscosity = 0.01}",
    "physics={gravity = [0, -1]}",
    "boundary={xmin = 'no-slip', xmax = 'no-slip', ymin = 'no-slip', ymax = 'no-slip'}",
    "solid.cylinder={inside = 'hypot(x - 0.5, y - 0.5) < 0.2', density = 3}",
    "method.elements=p1-iso-p2",
)


@pytest.mark.parametrize("options", ["direct", "fieldsplit"])
def test_cylinder_in_shear_turns_at_its_rate(options):
    columns = history("cylinder_in_shear", f"solver.options={options}", "mesh.cells=[32, 14]")
    assert columns["cylinder_rotation"][0] == pytest.approx(-0.419573, rel=5e-3)
    assert abs(columns["cylinder_torque"][0]) < 1e-8


@pytest.mark.parametrize("density", [0.001, 3])
@pytest.mark.parametrize("elements", PAIRS)
def test_cylinder_starts_with_the_added_mass_of_potential_flow(elements, density):
    """In a round vessel of 2.25 times its radius. An explicit coupling would blow up for the light one."""
    vessel = (
        "solid.vessel={inside = 'hypot(x - 0.5, y - 0.5) > 0.45', wall = 'slip'}",
        "solid.cylinder.wall=slip",
    )
    changes = f"solid.cylinder.density={density}", f"method.elements={elements}", "outer.viscosity=1e-6"
    columns = history(
        "cylinder_in_shear", *BOX, *vessel, *changes, "mesh.cells=[16, 16]", "time={end = 0.04, step = 0.01}"
    )
    added = (2.25**2 + 1) / (2.25**2 - 1)
    assert columns["cylinder_velocity_y"][-1] / 0.04 == pytest.approx(
        (1 - density) / (density + added), rel=0.02
    )


def test_pendulum_swings_about_a_centre_that_is_not_its_centroid():
    pivot = (
        "solid.cylinder.centre=[0.4, 0.5]",
        "solid.cylinder.free=['rotation']",
        "solid.cylinder.density=1e5",
    )
    columns = history("cylinder_in_shear", *BOX, *pivot, "time={end = 0.02, step = 0.01}")
    assert columns["cylinder_rotation"] / columns["time"] == pytest.approx(
        -0.1 / (0.2**2 / 2 + 0.1**2), rel=2e-3
    )
    assert (columns["cylinder_position_x"][-1], columns["cylinder_velocity_y"][-1]) == (0.4, 0)


def test_heavy_ellipsoid_tumbles_by_eulers_equations():
    walls = ", ".join(f"{axis}{end} = 'slip'" for axis in "xyz" for end in ("min", "max"))
    columns = history(
        "cylinder_in_shear",
        "mesh={box = [[-1, -1, -1], [1, 1, 1]], cells = [5, 5, 5]}",
        f"boundary={{{walls}}}",
        "solid.cylinder={inside = '(x/0.6)^2 + (y/0.4)^2 + (z/0.4)^2 < 1', density = 1e7}",
        "solid.cylinder.rotation=[1, 1, 0]",
        *("physics.inertia=true", "method.elements=p1-iso-p2", "time={end = 0.02, step = 0.02, degree = 0}"),
    )
    # Its axis precesses, and so does the rotation, at a rate that follows from the moments of inertia.
    assert columns["cylinder_rotation_z"][0] / 0.02 == pytest.approx((0.32 - 0.52) / 0.52, rel=0.05)


@pytest.mark.parametrize(
    ("floor", "level"), [((), 0.0), (("solid.floor.inside=y < 0.13",), 0.13)], ids=["mesh", "solid"]
)
def test_heavy_cylinder_stops_one_cell_short_of_the_floor(floor, level):
    columns = history(
        "cylinder_in_shear", *BOX, *floor, "solid.cylinder.density=50", "time={end = 1.6, step = 0.1}"
    )
    gaps = columns["cylinder_position_y"] - 0.2 - level
    assert gaps.min() > 0.04 and gaps[-1] == pytest.approx(0.05, abs=0.005)
    assert abs(columns["cylinder_velocity_y"][-1]) < 1e-6


def test_two_free_solids_collide_and_keep_their_momentum():
    columns = history(
        "cylinder_in_shear",
        *BOX,
        *(
            "mesh={box = [[0, 0], [1.6, 0.8]], cells = [16, 8]}",
            "physics={}",
            "time={end = 0.4, step = 0.04}",
        ),
        "solid.cylinder={inside = 'hypot(x - 0.35, y - 0.4) < 0.2', density = 1e5, velocity = [1, 0]}",
        "solid.other={inside = 'hypot(x - 0.95, y - 0.4) < 0.2', density = 1e5}",
    )
    assert (columns["other_position_x"] - columns["cylinder_position_x"]).min() > 0.44
    assert (columns["cylinder_velocity_x"][-1], columns["other_velocity_x"][-1]) == pytest.approx(
        (0.5, 0.5), abs=0.01
    )


def test_settling_sphere_reaches_the_measured_speed():
    columns = history("settling_sphere", "mesh.cells=[10, 44]", "time.end=0.95")
    assert columns["sphere_velocity_y"].min() == pytest.approx(-0.123, rel=0.08)
    weight = 1120 * 9.81 * np.pi / 6 * 0.015**3
    assert columns["sphere_force_y"][-5:].mean() == pytest.approx(weight, rel=0.01)


def test_floating_cylinder_has_the_first_extreme_of_linear_theory():
    columns = history(
        "floating_cylinder",
        "mesh.cells=[28, 18]",
        "method.elements=taylor-hood",
        "time={end = 4.2, step = 0.3}",
    )
    assert columns["cylinder_position_y"].min() / 0.05 == pytest.approx(-0.641, rel=0.1)


@pytest.mark.parametrize("density", [0.05, 0.75])
def test_cylinder_rests_at_its_draught(density):
    columns = history(
        "floating_cylinder",
        "mesh={box = [[0, -2.4], [3, 2.4]], cells = [12, 19]}",
        "method.elements=taylor-hood",
        *(
            f"constants.density={density}",
            f"constants.height={1 - draught(density)}",
            "time={end = 2.4, step = 0.3}",
        ),
    )
    assert 1 - columns["cylinder_position_y"] == pytest.approx(draught(density), rel=0.01)


def test_surface_tension_pulls_a_wetted_plate_down():
    """Wilhelmy's balance. The water is weightless, so the line's pull is all there is."""
    case = load(
        "plunging_plate",
        *("physics={}", "interface.inside=y < 0.1", "mesh.cells=[10, 10]", "time={end = 1e-3, step = 1e-3}"),
        "solid.plate={inside = 'x < 0', density = 1e5, free = ['y']}",
        "solid.plate.wall={type = 'slip', contact_angle = 60}",
    )
    (_,) = case.run(simulation := case.simulation())
    mass = 1e5 * 0.13 * 2
    assert simulation.solids()["plate_velocity_y"] * mass / 1e-3 == pytest.approx(-0.5, rel=1e-3)


def test_buoy_rides_a_long_wave():
    columns = history(
        "buoy_in_waves", "mesh.cells=[40, 8]", "constants.period=4", "time={end = 2, step = 0.1}"
    )
    assert np.ptp(columns["volume"]) < 1e-9 and not columns["buoy_velocity_x"].any()
    assert 0 < columns["buoy_position_y"].max() < 0.01


@pytest.mark.filterwarnings("ignore:a body of")
def test_wedge_falls_freely_and_is_slowed_as_it_enters_water():
    columns = history("water_entry", "mesh.cells=[14, 20]", "time={end = 0.018, step = 0.0015}")
    speeds = -columns["wedge_velocity_y"]
    falling = 1.5 + 9.81 * columns["time"]
    assert speeds[:2] == pytest.approx(falling[:2], rel=3e-3) and speeds[-1] < falling[-1] - 0.05
