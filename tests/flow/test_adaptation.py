"""Meshes that follow the interface."""

import weakref
from dataclasses import replace

import firedrake as fd
import numpy as np
import pytest
from commands import FAULTS

from firedrake_cutfem import Adapt, InputError, Simulation, backend
from firedrake_cutfem.cli import main
from firedrake_cutfem.cut.mesh.meshes import cell_corners
from firedrake_cutfem.flow.adaptation import balance, costs, fine_zone, remesher
from firedrake_cutfem.flow.adaptation.move import moved
from firedrake_cutfem.flow.adaptation.wakes import wake_zone
from firedrake_cutfem.flow.discrete.discretisation import Discretisation
from firedrake_cutfem.results.pictures import Pictures
from verification.cases import RIGHT_HALF, as_columns, history, load, simulation
from verification.measures import read_columns

COARSE = ("mesh.cells=[3, 6]", "adapt.levels=2")


def levels_and_centres(running):
    space = running.state.discretisation
    return space.levels, cell_corners(space.mesh)[: len(space.levels)].mean(axis=1)


def interface_levels(running):
    levels, _ = levels_and_centres(running)
    return levels[running.cut.cells[: len(levels)]]


@pytest.fixture
def short_lead(monkeypatch):
    """So that a short run sees changes."""
    monkeypatch.setattr(fine_zone, "LONGEST_LEAD", 2.0)


@pytest.mark.parametrize("elements", ["p1-iso-p2", "taylor-hood"])
def test_bubble_rises_as_on_the_uniform_mesh(short_lead, elements):
    common = (*RIGHT_HALF, f"method.elements={elements}", "time.step=0.06", "time.end=0.84")
    uniform = history("rising_bubble_2d", *common, "mesh.cells=[16, 64]")
    bubble = simulation("rising_bubble_2d", *common, "mesh.cells=[4, 16]", "adapt.levels=2")
    rows, first_mesh = [bubble.diagnostics()], weakref.ref(bubble.cut.mesh)
    kernels = backend.library.cache_info().currsize
    for row in bubble.run(0.84, 0.06):
        rows.append(row)
        assert (interface_levels(bubble) == 2).all()
    adapted = as_columns(rows)
    assert 1 <= adapted["mesh_changes"][-1] <= 5 and first_mesh() is None
    assert backend.library.cache_info().currsize == kernels
    assert adapted["unknowns"].max() < 0.7 * uniform["unknowns"].min()
    assert adapted["volume"] == pytest.approx(adapted["volume"][0], rel=1e-9)
    # At every step, so a change of mesh gives no kick.
    assert adapted["velocity_y"] == pytest.approx(uniform["velocity_y"], abs=3e-3 * 0.24)
    assert adapted["pressure_jump"] == pytest.approx(uniform["pressure_jump"], rel=1e-3)


def test_mesh_is_coarse_again_behind_a_drop_that_crosses_a_periodic_side(short_lead):
    drop = simulation(
        "two_layer_channel",
        *("mesh.box=[[0, 0], [2, 1]]", "mesh.cells=[10, 5]", "adapt.levels=2"),
        *("interface.inside=hypot(x - 1.7, y - 0.5) < 0.15", "physics.force=[0, 0]"),
        *("initial.velocity=[1, 0]", "boundary={ymin = 'slip', ymax = 'slip'}"),
    )
    *_, last = drop.run(0.6, 0.04)
    assert last["centroid_x"] == pytest.approx(0.3, abs=0.002) and (interface_levels(drop) == 2).all()
    assert [body["body"] for body in drop.bodies()] == [1]
    levels, centres = levels_and_centres(drop)
    assert levels[abs(centres[:, 0] - 1.5) < 0.08].max() < 2


def test_drop_that_the_base_mesh_misses_is_found_and_keeps_its_mesh():
    drop = simulation(
        "drop_at_rest",
        "mesh.cells=[2, 2]",
        "adapt.levels=6",
        "interface.inside=hypot(x - 0.31, y - 0.19) < 0.03",
    )
    mesh = drop.cut.mesh
    *_, last = drop.run(3e-3, 1e-3)
    assert last["volume"] == pytest.approx(np.pi * 0.03**2, rel=0.02)
    assert drop.cut.mesh is mesh and last["mesh_changes"] == 0 and last["cells"] < 1000


def test_each_body_keeps_its_volume_on_a_coarser_mesh():
    two = "interface.inside=hypot(x - 0.3, y - 0.5) < 0.21 or hypot(x - 0.6, y - 1.3) < 0.13"
    bubbles = simulation("rising_bubble_2d", "mesh.cells=[8, 16]", "adapt.levels=1", two)
    before = {body["body"]: body["volume"] for body in bubbles.bodies()}
    base = Discretisation(bubbles.problem, bubbles.method)
    bubbles.load(moved(bubbles.live, bubbles.state, base)[1])
    assert bubbles.diagnostics()["volume_correction"] > 1e-3 * sum(before.values())
    assert {body["body"]: body["volume"] for body in bubbles.bodies()} == pytest.approx(before, rel=1e-9)


def test_flat_parts_take_a_level_less_than_curved_and_close_ones(monkeypatch):
    monkeypatch.setattr(fine_zone, "FLAT", 12.0)
    shape = "interface.inside=y < 0.5 or hypot(x - 0.7, y - 0.63) < 0.08"
    pool = simulation(
        "rising_bubble_2d", "mesh.box=[[0, 0], [2, 1]]", "mesh.cells=[12, 6]", "adapt.levels=3", shape
    )
    assert (interface_levels(pool) == 3).all()
    points, _, levels = fine_zone.Path(pool.live, pool.adapt, 3, 0.0, 1.0).zone(may_coarsen=True)
    x, y = points.T
    assert (levels[(abs(x - 0.7) < 0.05) | (y > 0.52) | (x > 1.95)] == 3).all()
    assert (levels[abs(x - 1.4) < 0.3] == 2).all()


def test_shear_layer_is_refined_and_still_fluid_is_not():
    sheared = simulation("rising_bubble_2d", *COARSE, "initial.velocity=['tanh(20 * (y - 1.7))', 0]")
    levels, centres = levels_and_centres(sheared)
    assert levels[abs(centres[:, 1] - 1.7) < 0.05].min() == 2
    assert levels[abs(centres[:, 1] - 1.2) < 0.1].mean() < 1.7
    assert len(wake_zone(simulation("rising_bubble_2d", *COARSE).live, 2).points) == 0


def test_adapted_examples():
    skirted = history("rising_bubble_2d_case2_adapted", "adapt.levels=1", "time.end=0.9")
    assert skirted["velocity_y"].max() == pytest.approx(0.2502, rel=0.01)
    # From rest a sphere takes along half its volume of liquid.
    rising = history("long_rise", "time.end=0.002", "time.step=0.001")
    assert rising["velocity_y"][-1] / 0.002 == pytest.approx(0.98 * 990 / 510, rel=0.1)


def test_function_on_the_base_mesh_gives_the_shape():
    problem = load("rising_bubble_2d", COARSE[0]).problem
    x, y = fd.SpatialCoordinate(problem.mesh)
    shape = fd.Function(fd.FunctionSpace(problem.mesh, "CG", 2)).interpolate(
        0.04 - (x - 0.4) ** 2 - (y - 1) ** 2
    )
    row = Simulation(replace(problem, level_set=shape), adapt=Adapt(levels=2)).diagnostics()
    assert (row["volume"], row["centroid_y"]) == pytest.approx((0.04 * np.pi, 1), rel=0.01)


def test_inlet_and_its_rim_are_fine_before_an_interface_enters():
    tank = simulation("filling_tank", "mesh.cells=[3, 3]", "adapt.levels=2")
    assert not len(interface_levels(tank))
    *_, last = tank.run(0.04, 0.02)
    assert last["volume"] > 0 == last["mesh_changes"] and set(interface_levels(tank)) == {2}


def test_limit_on_unknowns_stops_refinement_with_a_warning(monkeypatch):
    with pytest.warns(RuntimeWarning, match="only 2 of 4 levels: more would exceed max_unknowns = 4,500"):
        limited = simulation("rising_bubble_2d", COARSE[0], "adapt={levels = 4, max_unknowns = 4500}")
    *_, last = limited.run(0.1, 0.05)
    assert last["unknowns"] < 4500 and last["mesh_changes"] == 0 and (interface_levels(limited) == 2).all()
    monkeypatch.setattr(costs, "available_memory", lambda comm: 0.52 * 2**30)
    with pytest.warns(RuntimeWarning, match="of 4 levels: more would not fit in memory"):
        simulation("rising_bubble_2d", COARSE[0], "adapt.levels=4")


def test_mesh_that_fell_to_level_0_refines_again_after_a_restart_with_more_room(tmp_path):
    words = ["run", str(FAULTS / "stuck_at_level_0.toml"), "--output", str(tmp_path)]
    assert main(words) == 0
    assert main([*words, "--restart", "--set", "adapt.max_unknowns=1000000", "--set", "time.end=0.2"]) == 0
    cells, volumes = (read_columns(tmp_path)[name] for name in ("cells", "volume"))
    assert list(cells[:3]) == [64] * 3
    mesh = Pictures(tmp_path).whole("mesh", 0.2)
    corners = mesh.points[mesh.simplices]
    is_near = abs(np.linalg.norm(corners.mean(axis=1)[:, :2] - (0.5, 0.51), axis=1) - 0.25) < 0.03
    assert np.ptp(corners[is_near], axis=1).max() == pytest.approx(1 / 16)
    assert volumes == pytest.approx(volumes[0], rel=1e-9)


def test_lost_levels_come_back_once_less_needs_them(monkeypatch):
    monkeypatch.setattr(costs, "CHANGE_SECONDS", 0.0)
    monkeypatch.setitem(costs.CHANGE_STEPS, 2, 0.5)
    adapt = Adapt(levels=1, max_unknowns=8000, marker=lambda running: float(running.time == 0))
    with pytest.warns(RuntimeWarning, match="only 0 of 1 levels"):
        bubble = load("rising_bubble_2d", "mesh.cells=[8, 16]").simulation(adapt=adapt)
    *_, last = bubble.run(0.25, 0.05)
    assert (interface_levels(bubble) == 1).all() and last["mesh_changes"] == 1


@pytest.mark.parallel(2)
def test_partitioner_without_weights_gives_a_warning_and_no_rebalancing(monkeypatch):
    monkeypatch.setattr(costs, "CHANGE_SECONDS", 0.0)
    monkeypatch.setitem(costs.CHANGE_STEPS, 2, 0.5)
    with pytest.warns(RuntimeWarning, match="partitioner takes no weights"):
        bubble = load("rising_bubble_2d", "mesh.cells=[8, 16]", "adapt.rebalance=false").simulation(
            {"petscpartitioner_type": "simple"}, Adapt()
        )
    list(bubble.run(0.2, 0.05))
    assert "mesh_changes" not in bubble.state.numbers and balance.imbalance(bubble.live) > 1.4


@pytest.mark.parametrize("choice", [{"levels": -1}, {"levels": 1.5}, {"marker": 2}, {"max_unknowns": 0}])
def test_bad_settings_are_named(choice):
    with pytest.raises(InputError, match=next(iter(choice))):
        Adapt(**choice)


@pytest.mark.parallel(2)
def test_fixed_mesh_is_rebalanced_only_if_the_script_allows_it(monkeypatch):
    monkeypatch.setattr(costs, "CHANGE_SECONDS", 0.0)
    monkeypatch.setitem(costs.CHANGE_STEPS, 2, 0.5)
    monkeypatch.setattr(remesher, "is_balanced_at_start", lambda _: True)
    case = load("rising_bubble_2d", "mesh.cells=[8, 16]", "adapt.rebalance=false")
    held, free = case.simulation(), case.simulation(adapt=Adapt())
    free.state = free.state.with_numbers(balance.UNWEIGHTED._asdict())
    mesh = held.cut.mesh
    (*_, expected), (*_, found) = (each.run(0.2, 0.05) for each in (held, free))
    assert held.cut.mesh is mesh and balance.imbalance(held.live) > 1.4
    assert free.state.numbers["mesh_changes"] == 1 and balance.imbalance(free.live) < 1.2
    for name in ("velocity_y", "circularity", "volume"):
        assert found[name] == pytest.approx(expected[name], rel=1e-6)
