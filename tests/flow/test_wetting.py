"""Contact lines on solids, and angles that depend on the place and on the line's speed."""

import numpy as np
import pytest

from firedrake_cutfem import SimulationError
from firedrake_cutfem.flow.interface.wetting import cox_voinov, kistler
from verification.solids import (
    CHANNEL,
    LAWS,
    drop_overrides,
    drop_radius,
    history,
    plug_angle,
    washburn_slope,
)

PAIRS = ["p1-iso-p2", "taylor-hood"]


@pytest.mark.parametrize("elements", PAIRS)
@pytest.mark.parametrize(("solid", "angle"), [("plane", 150), ("cylinder", 30), ("sphere", 60)])
def test_drop_rests_on_a_solid_at_its_angle(solid, angle, elements):
    overrides = drop_overrides(solid, angle, start=angle, cells=6)
    columns = history(
        "drop_on_cylinder", *overrides, f"method.elements={elements}", "time={end = 1, step = 0.2}"
    )
    assert (1 + (solid == "sphere")) / columns["pressure_jump"][-1] == pytest.approx(
        drop_radius(solid, angle), rel=0.01
    )
    assert columns["max_speed"][-1] < 5e-3 and np.ptp(columns["centroid_x"]) < 1e-3


def test_drop_spreads_on_a_cylinder_and_loses_the_energy_that_it_dissipates():
    columns = history(
        "drop_on_cylinder", *drop_overrides("cylinder", 60, cells=6), "time={end = 4, step = 0.1}"
    )
    assert 1 / columns["pressure_jump"][-1] == pytest.approx(drop_radius("cylinder", 60), rel=0.01)
    assert abs(columns["energy_residual"][-1]) < 0.15 * columns["dissipated"][-1]


def test_drop_rests_on_a_sphere_in_3d():
    walls = "xmin = 'symmetry', xmax = 'slip', ymin = 'slip', ymax = 'slip', zmin = 'symmetry', zmax = 'slip'"
    height = np.sqrt(1 + 0.63722**2 - 0.63722)
    columns = history(
        "drop_on_cylinder",
        *("mesh={box = [[0, 0.5, 0], [0.9, 1.7, 0.9]], cells = [4, 5, 4]}", f"boundary={{{walls}}}"),
        f"interface.inside=x^2 + (y - {height})^2 + z^2 < 0.63722^2",
        *("solid.cylinder.inside=x^2 + y^2 + z^2 < 1", "time={end = 0.1, step = 0.1, degree = 0}"),
    )
    assert (
        2 / columns["pressure_jump"][0] == pytest.approx(0.63722, rel=0.01) and columns["max_speed"][0] < 0.02
    )


def test_regression_like_fluids_do_not_wrinkle_in_long_steps():
    free = (
        "solid.cylinder.inside=y < -0.93",
        "mesh={box = [[-1, -1], [1, 1]], cells = [16, 16]}",
        "method.elements=p1-iso-p2",
    )
    columns = history(
        "drop_on_cylinder",
        *free,
        "interface.inside=hypot(x - 0.013, y - 0.02) < 0.75",
        "time={end = 8, step = 0.25}",
    )
    assert columns["max_speed"][-8:].max() < 5e-5


@pytest.mark.parametrize(("angles", "is_held"), [([40, 130], True), ([88, 92], False)])
def test_hysteresis_holds_a_drop_on_a_slope(angles, is_held):
    heavy = "inner.density=2", "physics.gravity=[0, -1]", "time={end = 3, step = 0.15}"
    wall = f"solid.cylinder.wall={{type = 'slip', contact_angle = {angles}}}"
    columns = history("drop_on_cylinder", *drop_overrides("plane", 90, cells=5), *heavy, wall)
    assert (np.ptp(columns["max_x"]) < 0.02) == is_held


def test_laws_have_their_published_values():
    static, number = np.radians([60.0]), np.array([0.01])
    assert np.degrees(kistler(static, number)) == pytest.approx(72.699, abs=1e-3)
    assert np.degrees(cox_voinov(static, number, 100)) == pytest.approx(66.491, abs=1e-3)


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("wall", ["mesh", "solid", "moving solid"])
def test_angle_of_a_moving_line_is_that_of_its_law(wall, law):
    keys, angle = LAWS[law]
    assert plug_angle(wall, keys) == pytest.approx(angle, abs=1.0)


def test_law_measures_its_angle_through_the_more_viscous_fluid():
    swapped = (
        "outer={density = 1, viscosity = 1}",
        "inner={density = 1, viscosity = 0.01}",
        "interface.inside=y > 0",
    )
    angle = plug_angle("mesh", "contact_angle = 120, contact_law = 'kistler'", *swapped)
    assert angle == pytest.approx(180 - 72.699, abs=1.0)


@pytest.mark.parametrize("on_solid", [False, True])
def test_drop_moves_to_where_the_wall_is_wetter(on_solid):
    wall = "{type = 'slip', contact_angle = '90 - 20 * x'}"
    flat = "mesh={box = [[-1.2, 0], [1.2, 1]], cells = [14, 6]}", "interface.inside=hypot(x, y) < 0.6"
    shifted = "mesh.box=[[-1.2, -0.1], [1.2, 0.9]]", f"solid.cylinder={{inside = 'y < 0', wall = {wall}}}"
    given = shifted if on_solid else ("solid={}", f"boundary.ymin={wall}")
    columns = history(
        "drop_on_cylinder",
        *flat,
        *given,
        "inner.density=1e3",
        "outer.density=1e-3",
        "time={end = 0.2, step = 0.1}",
    )
    # Young's forces on the two lines are all that acts along the wall.
    acceleration = 2 * np.sin(np.radians(12)) / (1e3 * columns["volume"][0])
    assert columns["velocity_x"][-1] / 0.2 == pytest.approx(acceleration, rel=0.1)


def test_angle_that_leaves_its_range_stops_the_run_by_name():
    with pytest.raises(
        SimulationError, match="contact_angle of the solid 'cylinder' is not between 0 and 180"
    ):
        history(
            "drop_on_cylinder",
            "mesh.cells=[8, 8]",
            "solid.cylinder.wall.contact_angle=90 + 1000 * t",
            "time.step=0.05",
        )


def test_liquid_is_drawn_into_a_channel_at_the_rate_of_lucas_and_washburn():
    assert washburn_slope(history("capillary_overshoot", *CHANNEL, "time.end=150")) == pytest.approx(
        1, abs=0.03
    )


def test_capillary_rise_overshoots_as_gruendings_does():
    columns = history("capillary_overshoot", "mesh.cells=[3, 24]", "time.end=0.22")
    assert columns["min_y"].max() == pytest.approx(0.0231, rel=0.03)


@pytest.mark.filterwarnings("ignore:the solid 'grains'")
def test_air_that_is_pushed_between_grains_has_the_volume_that_entered():
    columns = history("drainage_through_grains", "mesh.cells=[30, 18]", "time={end = 0.024, step = 0.001}")
    assert np.diff(columns["volume"]) == pytest.approx(0.02 * 0.003 * 0.001, rel=1e-6)
    assert columns["max_x"][-1] > 0.00089
