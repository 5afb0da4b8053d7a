"""Volumes and amounts depend neither on a scalar's zero nor on which fluid is called inner."""

from dataclasses import replace

import firedrake as fd
import numpy as np
import pytest
from commands import FAULTS

from firedrake_cutfem import Case, Cut, Scalar, Simulation, backend
from firedrake_cutfem.cut.mesh.meshes import global_range
from firedrake_cutfem.flow.transport.balance import Accounts
from verification.cases import as_columns

PARALLEL = pytest.mark.parallel(2)
SWAPPED = (
    "outer={density = 1000, viscosity = 10}",
    "inner={density = 100, viscosity = 1}",
    "interface.inside=hypot(x - 0.5, y - 0.5) < 0.25 or hypot(x - 0.3, y - 1.2) < 0.1",
)


def bubbles(*overrides):
    """Two of the outer fluid."""
    return Case(FAULTS / "uniform_scalar.toml", overrides)


def departure(running, value):
    """The largest, over the nodes that hold each fluid."""
    is_outer = running.cut.negative_at(running.scalars["temp"][0].function_space())
    values = np.where(is_outer, *map(backend.read, running.scalars["temp"]))
    return max(abs(np.subtract(global_range(values, running.cut.mesh.comm), value)))


@pytest.mark.parametrize(
    "overrides",
    [
        (),
        pytest.param((), marks=PARALLEL),
        ("method.conserve_volume=false", "time.end=0.5", "scalar.temp.inner.capacity=4000"),
        ("mesh.cells=[4, 8]", "adapt.levels=2", "time.end=1.2", "time.step=auto"),
    ],
    ids=["plain", "parallel", "drifting volumes", "adapted"],
)
def test_uniform_scalar_stays_uniform(overrides):
    case = bubbles(*overrides)
    running = case.simulation()
    errors, rows = zip(*((departure(running, 293), row) for row in case.run(running)), strict=True)
    assert max(errors) < 1e-9 and rows[-1]["time"] == case.tables.time.end and rows[-1].get("mesh_changes", 1)


def test_result_and_automatic_steps_do_not_depend_on_the_scalars_zero():
    def run(zero):
        scalar = Scalar(
            diffusivity=(0.02, 0.005),
            capacity=(1, 3),
            initial=(zero + 0.01, zero),
            source=lambda x, t, temp: -50 * (temp - zero) ** 2,
        )
        running = Simulation(replace(bubbles().problem, scalars={"temp": scalar}))
        times = [row["time"] for row in running.run(0.5)]
        return times, [backend.read(each) - zero for each in running.scalars["temp"]]

    (times, values), (other_times, other_values) = run(0.0), run(-293.0)
    assert other_times == pytest.approx(times, rel=1e-5)
    np.testing.assert_allclose(other_values, values, rtol=0, atol=1e-7)


def volumes_of_outer_bubbles(running):
    """Of those below and above y = 0.95."""
    y, cut = fd.SpatialCoordinate(running.cut.mesh)[1], running.cut
    return [
        fd.assemble(fd.conditional(side, 1, 0) * cut.negative.dx(degree=1)) for side in (y < 0.95, y > 0.95)
    ]


@pytest.mark.parametrize("top", ["no-slip", pytest.param("outflow", marks=PARALLEL)])
def test_bodies_of_the_outer_fluid_keep_their_volumes(top):
    running = bubbles(f"boundary.ymax={top}").simulation()
    before = volumes_of_outer_bubbles(running)
    list(running.run(0.5, 0.05))
    assert volumes_of_outer_bubbles(running) == pytest.approx(before, rel=1e-9)


def test_outer_bubble_that_is_fed_grows_by_what_enters():
    hole = "{where = '0.375 < x < 0.625', velocity = [0, 0.1], inside = 'false'}"
    running = bubbles(
        "interface.inside=hypot(x - 0.5, y) > 0.3 and y < 1.7",
        f"boundary.ymin=[{hole}, {{type = 'slip'}}]",
        "boundary.ymax={pressure = 0}",
    ).simulation()
    before, _ = volumes_of_outer_bubbles(running)
    list(running.run(0.3, 0.05))
    assert volumes_of_outer_bubbles(running)[0] - before == pytest.approx(0.025 * 0.3, rel=1e-7)


def test_swapped_fluids_give_the_same_amounts():
    def amounts(gas, liquid, *overrides):
        case = bubbles(f"scalar.temp.{gas}.initial=350", f"scalar.temp.{gas}.diffusivity=0.01", *overrides)
        columns = as_columns(list(case.simulation().run(0.5, 0.05)))
        return np.array([columns[f"temp_{gas}"], columns[f"temp_{liquid}"]])

    named, swapped = amounts("outer", "inner"), amounts("inner", "outer", *SWAPPED)
    assert abs(named - swapped).max() < 0.01 * np.ptp(named[0])


@pytest.mark.parametrize("fluid", ["outer", "inner"])
def test_last_body_that_vanishes_leaves_its_excess_to_the_other_fluid(fluid):
    shape = f"interface.inside=hypot(x - 0.5, y - 0.5) {'<' if fluid == 'inner' else '>'} 0.25"
    running = bubbles(
        shape, f"scalar.temp.{fluid}.initial=303", f"scalar.temp.{fluid}.capacity=2"
    ).simulation()
    live, state = running.live, running.state
    due = live.transported.amounts(state)
    volume = due[f"{fluid} volume"].sum()
    running.cut.level_set.assign(-1 if fluid == "inner" else 1)
    running.load(live.restore_amounts(running.store_edits(), due))
    assert departure(running, 293 + 2 * 10 * volume / 2) < 1e-9


def test_body_that_vanishes_gives_its_value_with_its_volume():
    space = fd.FunctionSpace(mesh := fd.UnitSquareMesh(10, 10), "CG", 1)
    x, test = fd.SpatialCoordinate(mesh)[0], fd.TestFunction(space)
    two, one = Cut(fd.min_value(x - 0.35, 0.95 - x)).negative, Cut(x - 0.4).negative
    before, after = (fd.assemble(test * each.dx).dat.data_ro for each in (two, one))
    values = fd.Function(space).interpolate(fd.conditional(x < 0.7, 300, 380)).dat.data_ro
    accounts = Accounts(space, two.cells | one.cells, after, np.zeros_like(two.cells))
    settled = values + accounts.settle_scalar(values, values, before * values, before)
    assert settled[after > 0] == pytest.approx((0.35 * 300 + 0.05 * 380) / 0.4)
