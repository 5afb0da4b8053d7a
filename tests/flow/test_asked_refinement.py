"""Levels that regions, curvature and wakes ask for."""

import numpy as np
import pytest

from firedrake_cutfem import InputError
from firedrake_cutfem.cut.mesh.meshes import cell_corners
from verification.cases import RIGHT_HALF, simulation

ON_ANY_RANKS = pytest.mark.parametrize(
    "_", [None, pytest.param(None, marks=pytest.mark.parallel(2))], ids=["serial", "parallel"]
)


def levels_where(running, is_chosen, only_cut=False):
    discretisation = running.state.discretisation
    owned = len(discretisation.levels)
    chosen = is_chosen(*cell_corners(discretisation.mesh)[:owned].mean(axis=1).T)
    chosen &= running.cut.cells[:owned] | (not only_cut)
    return np.concatenate(discretisation.comm.allgather(discretisation.levels[chosen]))


@ON_ANY_RANKS
def test_regions_have_their_levels_also_between_the_nodes_of_the_base_mesh(_):
    spot, floor = "{where = 'hypot(x - 0.29, y - 1.71) < 0.03', level = 3}", "{where = 'y < 0.1', level = 2}"
    regions = f"adapt.regions=[{spot}, {floor}]"
    running = simulation(
        "rising_bubble_2d", "mesh.cells=[3, 6]", "adapt.levels=3", "adapt.interface_level=1", regions
    )
    assert set(levels_where(running, lambda x, y: np.hypot(x - 0.29, y - 1.71) < 0.03)) == {3}
    assert levels_where(running, lambda x, y: y < 0.1).min() >= 2
    assert levels_where(running, lambda x, y: y > 0.6, only_cut=True).max() < 2
    assert levels_where(running, lambda x, y: abs(y - 1.2) < 0.1).min() < 1


@ON_ANY_RANKS
def test_a_body_of_a_quarter_the_radius_gets_two_more_levels(_):
    # At level 1 the nodes are 1/32 apart, so the larger radius has 10 spacings and the smaller 2.5.
    shapes = "interface.inside=hypot(x - 0.5, y - 0.5) < 0.32 or hypot(x - 0.5, y - 1.6) < 0.08"
    asked = ("adapt.levels=4", "adapt.interface_level=1", "adapt.curvature=7")
    running = simulation("rising_bubble_2d", *RIGHT_HALF, "mesh.cells=[4, 16]", shapes, *asked)
    running.step(0.002)
    assert set(levels_where(running, lambda x, y: y < 1, only_cut=True)) == {1}
    assert set(levels_where(running, lambda x, y: y > 1, only_cut=True)) == {3}
    assert running.diagnostics()["mesh_changes"] == 0


def test_the_mesh_follows_a_curvature_that_grows():
    strain = "{velocity = ['x - 0.5', '1 - y']}"
    walls = [f"boundary.{side}={strain}" for side in ("xmin", "xmax", "ymin", "ymax")]
    passive = (
        "inner={density = 1000, viscosity = 10}",
        "physics={inertia = false}",
        "interface.surface_tension=0",
    )
    asked = (
        "adapt.levels=2",
        "adapt.interface_level=0",
        "adapt.curvature=3",
        "interface.inside=hypot(x - 0.5, y - 1) < 0.25",
    )
    running = simulation("rising_bubble_2d", "mesh.cells=[8, 16]", *walls, *passive, *asked)
    assert running.state.discretisation.levels.max() == 0
    list(running.run(0.45, 0.05))  # The tips' radius is now 0.065, which is four spacings at level 2.
    assert levels_where(running, lambda x, y: abs(x - 0.5) > 0.38, only_cut=True).min() >= 1


def test_a_boundary_layer_far_from_an_interface_at_rest_is_refined():
    """The lid of a periodic channel starts to move. The level below it stays where it is."""
    channel = ("mesh={box = [[0, 0], [1, 2]], cells = [4, 8], periodic = ['x']}", "interface.inside=y < 0.3")
    walls = "boundary={ymin = 'no-slip', ymax = {velocity = [1, 0]}}"
    fluids = ("inner={density = 2000, viscosity = 10}", "adapt.levels=2")
    running = simulation("rising_bubble_2d", *channel, walls, *fluids)
    assert levels_where(running, lambda x, y: y > 1.9).max() == 0
    *_, row = running.run(1.0, 0.05)
    assert levels_where(running, lambda x, y: abs(y - 1.87) < 0.05).min() == 2 and row["mesh_changes"] == 1


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("adapt={levels = 1, regions = [{where = 'x < 1', level = 2}]}", "asks for level 2, but levels is 1"),
        ("adapt={levels = 1, regions = [{where = 'x < t', level = 1}]}", r"adapt.regions\[0\].where"),
        ("adapt={levels = 2, curvature = 8}", "needs an interface_level"),
        ("adapt={levels = 2, interface_level = 3}", "more than levels"),
    ],
)
def test_levels_that_cannot_be_had_are_refused(override, message):
    with pytest.raises(InputError, match=message):
        simulation("rising_bubble_2d", override)
