"""Situations in which two-phase codes tend to fail."""

import numpy as np
import pytest

from verification.cases import history, simulation
from verification.measures import drift

SMALL = ("mesh.cells=[8, 16]",)
WATER_AND_AIR = ("outer.density=1000", "outer.viscosity=1e-3", "inner.density=1.2", "inner.viscosity=1.8e-5")


def bubble(*overrides):
    return history("rising_bubble_2d", *SMALL, *overrides)


@pytest.mark.parametrize("side", ["slip", "outflow"])
def test_flat_interface_on_mesh_lines_stays_at_rest(side):
    columns = bubble(
        *WATER_AND_AIR, "interface.inside=y > 1", f"boundary.xmax={side}", "time.step=0.05", "time.end=0.5"
    )
    assert columns["max_speed"].max() < 1e-8
    assert columns["volume"] == pytest.approx(1, abs=1e-10)


@pytest.mark.parametrize("radius", [0.25, 5 / 16], ids=["tangent", "through vertices"])
def test_circle_on_the_mesh_is_stable_at_tiny_steps(radius):
    columns = bubble(
        f"interface.inside=hypot(x - 0.5, y - 0.5) < {radius}", "time.step=1e-7", "time.end=1e-6"
    )
    # A cylinder starts with 0.82 g, and so does the fastest fluid beside it.
    assert (columns["max_speed"] <= 1.5 * columns["time"]).all()
    # The first step also adapts the pressure to the cut. After it, the acceleration is constant.
    gains = np.diff(columns["velocity_y"])[1:]
    assert gains == pytest.approx(gains.mean(), rel=0.02)


def test_no_interface_is_one_fluid_flow():
    channel = simulation(
        "rising_bubble_2d",
        *SMALL,
        "interface.inside=y > 5",
        "outer.density=1",
        "boundary.xmin=no-slip",
        "boundary.xmax=no-slip",
        'boundary.ymin.velocity=["0", "4*x*(1 - x)"]',
        "boundary.ymax=outflow",
    )
    *_, last = channel.run(0.1, 0.025)
    assert (last["volume"], last["area"]) == (0, 0)
    assert last["max_speed"] == pytest.approx(1, rel=0.01)
    # Poiseuille's drop 8μ in each unit of length, and the fluid's weight.
    assert np.ptp(channel.pressure[0].dat.data_ro) == pytest.approx(2 * (80 + 0.98), rel=0.08)


def test_fluid_enters_with_the_inflow_level_set():
    columns = bubble(
        "interface.inside=y > 5",
        "inner.density=1000",
        "physics.gravity=[0, 0]",
        "initial.velocity=[0, 1]",
        "boundary.ymin={velocity = [0, 1], inside = 'y < t - 0.1'}",
        "boundary.ymax=outflow",
        "time.step=0.025",
        "time.end=0.5",
    )
    assert columns["volume"][-1] == pytest.approx(0.4, abs=0.01)


def tiny_bubble(metre, second, kilogram, gravity, end, *overrides):
    """An air bubble of 10 µm in water. The arguments are these SI units in the case's own."""
    length, density, viscosity = 2e-5 * metre, kilogram / metre**3, kilogram / metre / second
    return bubble(
        f"mesh.box=[[0, 0], [{length}, {2 * length}]]",
        f"interface.inside=hypot(x - {0.51 * length}, y - {0.93 * length}) < {0.25 * length}",
        f"interface.surface_tension={0.072 * kilogram / second**2}",
        f"outer={{density = {1000 * density}, viscosity = {1e-3 * viscosity}}}",
        f"inner={{density = {1.2 * density}, viscosity = {1.8e-5 * viscosity}}}",
        f"physics.gravity=[0, {-gravity * metre / second**2}]",
        "time.step=auto",
        f"time.end={end * second}",
        *overrides,
    )


def test_tiny_bubble_at_rest_does_not_drift():
    columns = tiny_bubble(1, 1, 1, 0, 1e-5)  # Some 150 capillary times μR/σ.
    assert max(np.ptp(columns["centroid_x"]), np.ptp(columns["centroid_y"])) < 0.01 * 5e-6
    assert drift(columns) < 2e-3


def test_result_does_not_depend_on_the_units():
    in_si, in_others = tiny_bubble(1, 1, 1, 1e5, 1e-6), tiny_bubble(1e6, 1e3, 1e9, 1e5, 1e-6)
    assert in_others["time"] / 1e3 == pytest.approx(in_si["time"], rel=1e-6, abs=0)
    assert in_others["velocity_y"] / 1e3 == pytest.approx(in_si["velocity_y"], rel=1e-6, abs=0)


def test_fieldsplit_does_not_depend_on_the_units():
    in_si = tiny_bubble(1, 1, 1, 1e5, 1e-7, "solver.options=fieldsplit")
    in_kilometres = tiny_bubble(1e-3, 1, 1, 1e5, 1e-7, "solver.options=fieldsplit")
    assert in_kilometres["velocity_y"] * 1e3 == pytest.approx(in_si["velocity_y"], rel=1e-4, abs=0)
    assert in_kilometres["linear_iterations"].sum() == pytest.approx(
        in_si["linear_iterations"].sum(), rel=0.1
    )


def test_body_below_the_mesh_size_is_removed_with_a_warning():
    two = "interface.inside=hypot(x - 0.5, y - 0.5) < 0.25 or hypot(x - 0.5, y - 1.5) < 0.02"
    with pytest.warns(RuntimeWarning, match="too small for the mesh"):
        columns = bubble(two, "time.step=0.05", "time.end=0.1")
    assert columns["max_y"].max() < 0.8


def test_each_body_keeps_its_own_volume():
    two = "interface.inside=hypot(x - 0.5, y - 0.4) < 0.25 or hypot(x - 0.5, y - 1.4) < 0.15"
    bubbles = simulation("rising_bubble_2d", *SMALL, two)

    def volumes():
        cut = bubbles.cut
        heights = cut.mesh.coordinates.dat.data_ro[cut.mesh.coordinates.cell_node_map().values, 1].mean(
            axis=1
        )
        shares = np.where(cut.cells, cut.positive.cut_fraction.dat.data_ro, cut.positive.cells)
        return shares[heights < 1].sum(), shares[heights > 1].sum()

    before = volumes()
    *_, last = bubbles.run(0.5, 0.05)
    assert last["velocity_y"] > 0.1
    assert volumes() == pytest.approx(before, rel=1e-8)


def test_stiff_bubble_is_stable_at_ten_capillary_steps():
    stiff = (
        "outer.viscosity=62",
        "inner.viscosity=0.62",
        "inner.density=10",
        "interface.surface_tension=245",
    )
    start = simulation("rising_bubble_2d", *SMALL, *stiff)
    step = 10 * start.live.step_limits().capillary
    long, short = (bubble(*stiff, f"time.step={each}", f"time.end={5 * step}") for each in (step, step / 4))
    assert long["velocity_y"][-1] == pytest.approx(short["velocity_y"][-1], rel=0.02)
