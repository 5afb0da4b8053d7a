"""High-order elements on curved cuts."""

import pytest

from examples import stokes_interface
from firedrake_cutfem import Method
from verification.cases import history
from verification.measures import drift


def test_stokes_interface_problem_converges_at_third_order():
    assert stokes_interface.main((8, 16), method=Method(elements="taylor-hood", time_degree=0)) > 2.8


def test_fast_rising_bubble():
    columns = history("rising_bubble_2d_fast", "mesh.cells=[8, 24]", "time.step=0.04")
    assert columns["velocity_y"].max() == pytest.approx(0.24164, rel=1.5e-3)
    assert columns["centroid_y"][-1] == pytest.approx(1.08175, rel=1.5e-3)
    assert drift(columns) < 2e-3


def test_second_degree_in_time_and_fieldsplit_agree_with_the_defaults():
    def speed(*overrides, **options):
        short = ("mesh.cells=[8, 24]", "time.end=0.1", "time.step=0.05", "solver.options=direct")
        return history("rising_bubble_2d_fast", *short, *overrides, **options)["velocity_y"][-1]

    default = speed()
    assert speed("solver.options=fieldsplit", snes_atol=1e-8) == pytest.approx(default, rel=1e-6)
    assert 1e-9 < abs(speed("time.degree=2") / default - 1) < 1e-3
