"""Periodic boxes."""

import firedrake as fd
import numpy as np
import pytest
from commands import FAULTS

from firedrake_cutfem import Case, Cut, InputError
from firedrake_cutfem.cut.mesh.meshes import global_max, node_coordinates
from verification import exact
from verification.cases import simulation


@pytest.mark.parametrize(
    "elements", ["p1-iso-p2", pytest.param("taylor-hood", marks=pytest.mark.parallel(2))]
)
def test_shape_across_a_periodic_side_needs_its_image(elements):
    def start(*overrides):
        return Case(
            FAULTS / "across_periodic_side.toml", [f"method.elements={elements}", *overrides]
        ).simulation()

    drop = "((x - {}) / 0.24)^2 + ((y - 0.5) / 0.17)^2 < 1".format
    for torn in (drop(0.1), drop(0.9), f"not ({drop(0.1)})", "y < 0.4 + 0.2 * x"):
        with pytest.raises(InputError, match="crosses a periodic side"):
            start(f"interface.inside={torn}")
    row = start(f"interface.inside={drop(0.1)} or {drop(1.1)}").diagnostics()
    assert row["volume"] == pytest.approx(np.pi * 0.24 * 0.17, rel=0.01) and row["bodies"] == 1
    # A drop that only nears the side is the same as one that is whole cells further in.
    near, far = (start(f"interface.inside={drop(x)}").diagnostics()["area"] for x in (0.25, 0.5))
    assert near == pytest.approx(far, rel=1e-3)


def test_two_layer_channel_has_the_exact_profile():
    channel = simulation("two_layer_channel", "mesh.cells=[4, 12]")
    list(channel.run(3.0, 0.3))
    mesh = channel.cut.mesh
    y = fd.Function(fd.FunctionSpace(mesh, "CG", 1)).interpolate(fd.SpatialCoordinate(mesh)[1]).dat.data_ro
    expected = exact.two_layer_velocity(y, 0.4, 0.1, 1.0)
    for velocity, is_own in zip(channel.velocity, (y > 0.4, y < 0.4), strict=True):
        assert velocity.dat.data_ro[is_own, 0] == pytest.approx(expected[is_own], abs=0.01 * expected.max())


@pytest.mark.parametrize(
    "_", [None, pytest.param(None, marks=pytest.mark.parallel(2))], ids=["serial", "parallel"]
)
def test_drop_crosses_a_periodic_side_with_no_kink_and_no_loss(_):
    drop = simulation(
        "two_layer_channel",
        "mesh.box=[[0, 0], [1, 1]]",
        "mesh.cells=[10, 10]",
        "interface.inside=hypot(x - 0.7, y - 0.5) < 0.2",
        "physics.force=[0, 0]",
        "initial.velocity=[1, 0]",
        "boundary={ymin = 'slip', ymax = 'slip'}",
        "method.conserve_volume=false",
    )
    cut = drop.cut
    moved = fd.Function(cut.level_set.function_space())
    x, y = node_coordinates(moved.function_space()).T
    for row in drop.run(0.6, 0.04):
        distance = 0.2 - np.hypot((x - 0.2 - row["time"]) % 1 - 0.5, y - 0.5)
        errors = (cut.level_set.dat.data_ro_with_halos - distance)[abs(distance) < 0.02]
        assert global_max(abs(errors), cut.mesh.comm) < 0.02 * 0.05
        # The area of the polygon that stands for a circle depends on its position.
        moved.dat.data_with_halos[:] = distance
        assert row["volume"] == pytest.approx(fd.assemble(1 * Cut(moved).positive.dx), rel=0.004)
        (body,) = drop.bodies()
        assert (body["body"], body["centroid_x"]) == (1, pytest.approx(row["centroid_x"]))
    assert row["centroid_x"] == pytest.approx(0.3, abs=0.002)
