"""Periodic boxes."""

import firedrake as fd
import pytest

from benchmarks import exact
from benchmarks.cases import history, simulation
from benchmarks.harness import drift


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
    columns = history(
        "two_layer_channel",
        "mesh.box=[[0, 0], [1, 1]]",
        "mesh.cells=[10, 10]",
        "interface.inside=hypot(x - 0.7, y - 0.5) < 0.2",
        "physics.force=[0, 0]",
        "initial.velocity=[1, 0]",
        "boundary={ymin = 'slip', ymax = 'slip'}",
        "time.step=0.04",
        "time.end=0.6",
    )
    assert columns["centroid_x"][-1] == pytest.approx(0.3, abs=0.002)
    assert columns["circularity"].min() > 0.997
    assert drift(columns) < 0.004
