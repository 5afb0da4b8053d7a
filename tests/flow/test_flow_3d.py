"""3D flows, on a coarse quarter of their box."""

import pytest

from verification.cases import DRAINING_3D, QUARTER, history

COARSE = (*QUARTER, "mesh.box=[[0.5, 0.5, 0], [1.1, 1.1, 1.2]]", "mesh.cells=[6, 6, 12]", "time.step=0.05")
AXISYMMETRIC = ("mesh.box=[[0, 0], [0.677, 1.2]]", "mesh.cells=[8, 14]", "time.step=0.05", "time.degree=0")


@pytest.mark.parametrize(
    ("example", "viscosity", "surface_tension"),
    [("bubble_3d_spherical", 62, 245), ("bubble_3d_ellipsoidal", 35, 24.5), ("bubble_3d_skirted", 11, 2.45)],
)
def test_3d_bubble_rises_like_the_axisymmetric_one(example, viscosity, surface_tension):
    fluids = (f"outer.viscosity={viscosity}", f"inner.viscosity={viscosity / 100}")
    fluids += (f"interface.surface_tension={surface_tension}", "time.end=0.15")
    in_3d, in_2d = history(example, *COARSE, *fluids), history("bubble_axisymmetric", *AXISYMMETRIC, *fluids)
    assert in_3d["velocity_z"][-1] == pytest.approx(in_2d["velocity_y"][-1], rel=0.08)
    assert in_3d["pressure_jump"][-1] == pytest.approx(in_2d["pressure_jump"][-1], rel=0.08)
    assert in_3d["linear_iterations"][-1] <= 25 * in_3d["linear_solves"][-1]


def test_fast_bubble_starts_like_the_one_in_basilisk():
    columns = history("bubble_3d_fast", "time.end=0.3", "time.step=0.1")
    # Basilisk's values on 32 × 32 × 128 cells, which are themselves about 1 % low.
    assert columns["velocity_z"][2:] == pytest.approx([0.1808, 0.2436], rel=0.015)
    assert columns["linear_iterations"][-1] <= 25


def test_air_enters_a_draining_tank_at_short_steps():
    short = (*DRAINING_3D, "time.step=3e-4", "time.end=0.0045")
    columns, direct = (history("draining_tank", *short, *each) for each in ((), ("solver.options=direct",)))
    assert (columns["linear_iterations"] <= 25 * columns["linear_solves"]).all()
    assert columns["velocity_y"] == pytest.approx(direct["velocity_y"], rel=1e-3)
