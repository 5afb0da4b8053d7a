"""Flow around the axis: exact solutions, and each feature that has to work with it."""

import firedrake as fd
import numpy as np
import pytest
from commands import assert_same_history, run_words

from firedrake_cutfem import InputError
from firedrake_cutfem.cli import main
from verification import exact
from verification.cases import as_columns, history, load, simulation

BUCKET = ("mesh.cells=[6, 9]",)
WITH_AIR = "outer={density = 0.1, viscosity = 0.01}"
LAYERS_TORQUE = exact.couette_torque(0.45 * 3 + 0.55 * 1, 1, 1, 2)


def assert_couette_torques(*overrides):
    cell = simulation("couette_cell", *overrides)
    cell.solve_stationary()
    row = cell.boundaries()
    assert (row["xmin_torque"], -row["xmax_torque"]) == pytest.approx([LAYERS_TORQUE] * 2, rel=1e-3)


@pytest.mark.parametrize("elements", ["p1-iso-p2", "taylor-hood"])
def test_couette_torque(elements):
    assert_couette_torques(f"method.elements={elements}")


@pytest.mark.parallel(2)
def test_couette_torque_on_two_ranks():
    assert_couette_torques()


def test_bucket_spins_up_to_its_paraboloid():
    columns = history("spinning_bucket", *BUCKET)
    assert (columns["min_y"][-1], columns["max_y"][-1]) == pytest.approx((0.75, 1.25), abs=0.01)
    assert columns["max_speed"][-1] == pytest.approx(1, rel=0.01)


def test_angular_momentum_is_kept_as_a_drop_flattens():
    """The centrifugal force spreads a free drop, and the Coriolis force must slow its turning."""
    drop = simulation(
        "spinning_bucket",
        *("mesh.cells=[8, 12]", "physics={}", "interface.inside=hypot(x, y - 0.75) < 0.45"),
        "initial.velocity=[0, 0, 'x']",
    )

    def moments():
        radius, turning = fd.SpatialCoordinate(drop.cut.mesh)[0], drop.velocity[1][2]
        inside = drop.cut.positive.dx(degree=3)
        return [fd.assemble(f * radius * inside) for f in (turning * radius, radius**2)]

    momentum, inertia = moments()
    list(drop.run(1.2, 0.1))
    assert moments()[1] > 1.15 * inertia
    assert moments()[0] == pytest.approx(momentum, rel=0.005)


def turning_speeds(*overrides):
    case = load("spinning_bucket", *BUCKET, WITH_AIR, *overrides)
    return as_columns(list(case.simulation(adapt=case.adapt).run(0.4, 0.1)))["velocity_z"]


@pytest.mark.parametrize("preset", ["direct", "fieldsplit"])
def test_solvers_agree(preset):
    assert turning_speeds(f"solver.options={preset}") == pytest.approx(turning_speeds(), rel=1e-5)


def test_rigid_rotation_survives_adaptation():
    balanced = ("interface.inside=y < 0.75 + x^2/2", "initial.velocity=[0, 0, 'x']", "outer={void = true}")
    mean_speed = (0.75 / 3 + 1 / 10) / (0.75 / 2 + 1 / 8)
    speeds = turning_speeds(*balanced, "mesh.cells=[4, 6]", "adapt.levels=1")
    assert speeds == pytest.approx(mean_speed, rel=2e-3)


def test_run_restarts_and_is_plotted(tmp_path):
    def words(folder, end):
        settings = (*BUCKET, "time.step=0.1", "output.every=0.2", "output.probes.mid=[0.9, 0.5]")
        return run_words(tmp_path / folder, f"time.end={end}", example="spinning_bucket", base=settings)

    assert main(words("straight", 0.4)) == main(words("stopped", 0.2)) == 0
    assert main([*words("stopped", 0.4), "--restart"]) == main(["plot", str(tmp_path / "stopped")]) == 0
    assert_same_history(tmp_path / "stopped", tmp_path / "straight")
    probes = np.genfromtxt(tmp_path / "stopped" / "probes.csv", delimiter=",", names=True)
    assert 0.5 < probes["mid_velocity_z"][-1] < 0.9


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("mesh.axisymmetric=false", "swirl"),
        ("mesh.swirl=false", "3"),
        ("physics.gravity=[0, -1]", "gravity"),
    ],
)
def test_mistake_is_named(override, message):
    with pytest.raises(InputError, match=message):
        simulation("spinning_bucket", override)
