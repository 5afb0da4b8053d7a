"""Redistancing and transport of a script's own level set."""

import firedrake as fd
import firedrake.adjoint as adjoint
import numpy as np
import pytest

from firedrake_cutfem import ActiveForm, Cut, InputError, LevelSetTransport, redistance


def ball(dimension, cells, degree):
    mesh = fd.UnitSquareMesh(cells, cells) if dimension == 2 else fd.UnitCubeMesh(cells, cells, cells)
    x = fd.SpatialCoordinate(mesh)

    def distance(centre, radius=0.2):
        return fd.sqrt(sum((x[k] - (*centre, 0.5)[k]) ** 2 for k in range(dimension))) - radius

    return x, fd.Function(fd.FunctionSpace(mesh, "CG", degree)), distance


@pytest.mark.parametrize(
    ("dimension", "degree", "tolerance"),
    [(2, 1, 0.02), (2, 2, 1e-9), pytest.param(3, 2, 1e-9, marks=pytest.mark.parallel(2))],
)
def test_redistancing_gives_the_distance_everywhere(dimension, degree, tolerance):
    _, phi, distance = ball(dimension, 8, degree)
    exact = distance((0.43, 0.52), 0.3)
    redistance(phi.interpolate(7 * ((exact + 0.3) ** 2 - 0.3**2)))
    assert phi.dat.data_ro == pytest.approx(
        phi.copy(deepcopy=True).interpolate(exact).dat.data_ro, abs=tolerance
    )


def rotation_error(dimension, cells, degree, steps):
    x, phi, distance = ball(dimension, cells, degree)
    velocity = fd.as_vector([0.5 - x[1], x[0] - 0.5, 0][:dimension])
    transport = LevelSetTransport(phi.interpolate(distance((0.7, 0.5))), velocity)
    for _ in range(steps):
        transport.step(np.pi / 2 / steps)
    surface = Cut(phi, degree).interface
    return (
        ActiveForm(distance((0.5, 0.7)) ** 2 * surface).assemble() / ActiveForm(1 * surface).assemble()
    ) ** 0.5


@pytest.mark.parametrize("degree", [1, pytest.param(2, marks=pytest.mark.parallel(2))])
def test_transport_converges_at_second_order(degree):
    coarse, fine = (rotation_error(2, cells, degree, cells) for cells in (16, 32))
    assert coarse / fine > 3.4 and fine < 3e-3


def test_one_long_step_in_3d():
    assert rotation_error(3, 12, 2, steps=1) < 3e-3


def test_transport_follows_changes_of_the_level_set_and_the_velocity():
    x, phi, distance = ball(2, 16, 1)
    speed = fd.Constant(1.0)
    transport = LevelSetTransport(phi.interpolate(distance((0.3, 0.3))), fd.as_vector([speed, 0]))
    transport.step(0.01)
    phi.interpolate(3 * (x[0] - 0.7)), speed.assign(-2)
    transport.step(0.2)
    assert ActiveForm(1 * Cut(phi).negative.dx).assemble() == pytest.approx(0.3, abs=1e-4)


def test_misuse_is_named():
    x, phi, distance = ball(2, 4, 1)
    phi.interpolate(distance((0.5, 0.5)))
    for message, misuse in (
        ("must be a Function", lambda: redistance(x[0])),
        ("2 components", lambda: LevelSetTransport(phi, x[0])),
        ("dt must be", lambda: LevelSetTransport(phi, x).step(-1)),
        ("not finite", lambda: LevelSetTransport(phi, x / x[0]).step(1)),
    ):
        with pytest.raises(InputError, match=message):
            misuse()
    with adjoint.set_working_tape():
        adjoint.continue_annotation()
        control = adjoint.Control(phi)
        redistance(phi)
        functional = adjoint.ReducedFunctional(fd.assemble(phi * fd.dx), control)
        adjoint.pause_annotation()
        with pytest.raises(InputError, match="redistancing"):
            functional.derivative()
