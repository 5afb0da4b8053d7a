"""Gauges, integrals and wetted areas, on shapes and flows whose values are known."""

import firedrake as fd
import numpy as np
import pytest

from firedrake_cutfem import InputError
from verification.cases import QUARTER, RIGHT_HALF, load, simulation

ON_ANY_RANKS = pytest.mark.parametrize(
    "_", [None, pytest.param(None, marks=pytest.mark.parallel(2))], ids=["serial", "parallel"]
)


def chord(start, end, centre, radius):
    """What a gauge reads on a ball."""
    length = np.linalg.norm(end - start)
    along = (centre - start) @ (end - start) / length
    if (square := radius**2 - (centre - start) @ (centre - start) + along**2) < 0:
        return np.nan, np.nan, 0.0
    ends = along + np.sqrt(square) * np.array([-1, 1])
    crossings = [distance for distance in ends if 0 < distance < length] or [np.nan]
    return crossings[0], crossings[-1], np.ptp(ends.clip(0, length))


def reading(running, start, end):
    row = running.measurements({"g": (start, end)})
    return row["g_first"], row["g_last"], row["g_inner"]


@ON_ANY_RANKS
def test_gauges_find_the_chords_of_a_disc(_):
    disc = simulation("rising_bubble_2d", "mesh.cells=[8, 16]", "method.elements=taylor-hood")
    # Along a mesh line, along the diagonals, on the boundary, wholly inside, and at random.
    special = [[(0.5, 0), (0.5, 2)], [(0, 0), (1, 1)], [(0, 0), (1, 0)], [(0.45, 0.5), (0.6, 0.55)]]
    for start, end in [*np.array(special, float), *np.random.default_rng(3).random((25, 2, 2))]:
        expected = chord(start, end, np.array([0.5, 0.5]), 0.25)
        assert reading(disc, start, end) == pytest.approx(expected, abs=2e-4, nan_ok=True)


def test_a_gauge_reads_a_level_on_a_mesh_line_also_along_a_wall():
    tank = simulation("rising_bubble_2d", "mesh.cells=[4, 8]", "interface.inside=y < 1")
    for x in (0, 0.3, 0.5, 1):
        assert reading(tank, (x, 0.25), (x, 2)) == pytest.approx((0.75, 0.75, 0.75), abs=1e-9)


def test_a_gauge_skips_what_is_no_part_of_the_mesh():
    channel = simulation("constriction", "interface.inside=x > 2.2")
    first, last, inner = reading(channel, (0.5, 0.4), (2.5, 0.4))
    assert (first, last, inner) == pytest.approx((1.7, 1.7, 0.3), abs=1e-6)
    assert reading(simulation("constriction", "interface.inside=x > 0.2"), (0.5, 0.4), (2.5, 0.4))[2] < 1.6


@ON_ANY_RANKS
@pytest.mark.parametrize("overrides", [("mesh.cells=[8, 16]",), (*RIGHT_HALF, "mesh.cells=[4, 16]")])
def test_integrals_of_a_straining_flow_hold_the_mirror_image(overrides, _):
    integrals = {
        "moment": ("inner", "x^2"),
        "rest": ("Outer", "1"),
        "skin": ("interface", "velocity_x * (x - 0.5)"),
        "odd": ("inner", "velocity_x"),
        "shear": ("inner", "shear_rate"),
        "jump": ("inner", "pressure"),
        "lid": ("ymax", "x * velocity_y"),
        "side": ("xmin", "y"),
    }
    given = [
        f'output.integrals.{name}={{over = "{over}", of = "{of}"}}' for name, (over, of) in integrals.items()
    ]
    case = load(
        "rising_bubble_2d",
        *overrides,
        "method.elements=taylor-hood",
        "initial.velocity=['x - 0.5', '-y']",
        *given,
    )
    running = case.simulation()
    row, area = running.measurements(integrals=case.integrals), np.pi / 16
    expected = {
        "moment": area * (0.25 + 1 / 64),
        "rest": 2 - area,
        "skin": np.pi / 64,
        "odd": 0,
        "shear": 2 * area,
    }
    expected |= {
        "time": 0,
        "lid": -1,
        "side": 2,
        "jump": fd.assemble(running.pressure[1] * running.cut.positive.dx),
    }
    expected["jump"] *= 2 if len(overrides) > 1 else 1
    assert row == pytest.approx(expected, rel=2e-4, abs=1e-6)


def test_a_constant_wins_over_a_quantity_of_the_flow():
    case = load(
        "rising_bubble_2d",
        "mesh.cells=[4, 8]",
        "constants.pressure=3",
        "output.integrals.p={over='ymin', of='pressure'}",
    )
    assert case.simulation().measurements(integrals=case.integrals)["p"] == pytest.approx(3)


def test_integrals_of_scalars_and_surfactant_are_their_amounts():
    running = simulation("soapy_merger", "adapt.levels=0")
    row, amounts = running.diagnostics(), {"soap": ("outer", lambda x, t, soap: soap)}
    found = running.measurements(
        integrals=amounts | {"film": ("interface", lambda x, t, surfactant: surfactant)}
    )
    assert (found["soap"], found["film"]) == pytest.approx((row["soap_outer"], row["surfactant_total"]))


@pytest.mark.parametrize(
    ("example", "overrides", "ends"),
    [
        (
            "bubble_axisymmetric",
            ("mesh.cells=[10, 20]", "interface.inside=hypot(x, y) < 0.37"),
            ((0, 0), (0.6, 0.8)),
        ),
        (
            "bubble_3d_ellipsoidal",
            (*QUARTER, "mesh.cells=[6, 6, 12]", "interface.inside=(x - 0.5)^2 + (y - 0.5)^2 + z^2 < 0.37^2"),
            ((0.5, 0.5, 0), (1.1, 0.8, 0.2)),
        ),
    ],
)
def test_a_hemisphere_wets_a_disc(example, overrides, ends):
    drop = simulation(example, *overrides)
    row, floor = drop.boundaries(), "xyz"[len(ends[0]) - 1] + "min"
    assert row[f"{floor}_wetted"] == pytest.approx(np.pi * 0.37**2, rel=0.02) and row["xmax_wetted"] == 0
    assert list(row)[-1].endswith("_wetted") and list(row)[1].endswith("_force_x")
    assert reading(drop, *ends) == pytest.approx([0.37] * 3, rel=0.02)
    if "xmin_wetted" in row:  # A mirror is its own image.
        assert row["xmin_wetted"] == pytest.approx(np.pi * 0.37**2 / 2, rel=0.02)


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("output.gauges.g={from = [0, 0], to = [0, 3]}", r"output.gauges.g.to: \[0.0, 3.0\] is outside"),
        ("output.gauges.g={from = [0, 0], to = [0, 0]}", "two different ends"),
        ("output.gauges.g={form = [0, 0], to = [0, 1]}", "did you mean 'from'"),
        ("output.gauges.g={from = [0, 0, 0], to = [0, 1]}", "needs 2 coordinates"),
        ("output.integrals.i={over = 'floor'}", "no such boundary"),
        ("output.integrals.i={over = 'inner', of = 'velocity_z'}", "output.integrals.i.of"),
        ("output.integrals.i={over = 'inner', of = 'surfactant'}", "no table .surfactant."),
        ("output.integrals.time={over = 'inner'}", "two things"),
    ],
)
def test_bad_measurements_are_refused(override, message):
    with pytest.raises(InputError, match=message):
        simulation("rising_bubble_2d", "mesh.cells=[4, 8]", override)
