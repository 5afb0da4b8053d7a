"""Scalars, against exact and published solutions."""

from unittest.mock import patch

import firedrake as fd
import numpy as np
import pytest

from firedrake_cutfem import FlowProblem, Fluid, InputError, Outflow, Scalar, Simulation, Slip, Velocity
from firedrake_cutfem.cut.mesh.extension import extended
from firedrake_cutfem.cut.mesh.meshes import node_coordinates
from firedrake_cutfem.solvers.convection_diffusion import ModesPC
from verification import carried, exact
from verification.cases import history, load
from verification.measures import order


def channel(speed, **scalar):
    """Two layers in plug flow, or at rest in a closed box."""
    fluid, stream = Fluid(1.0, 1.0), (speed, 0.0)
    return FlowProblem(
        fd.RectangleMesh(16, 16, 1.0, 1.0),
        outer=fluid,
        inner=fluid,
        level_set=lambda x, t: 0.52 - x[1],
        boundaries={1: Velocity(stream), 2: Outflow() if speed else Slip(), 3: Slip(), 4: Slip()},
        initial_velocity=stream,
        inertia=False,
        scalars={"c": Scalar(**{"values": {1: 0.0}, "fluxes": {4: 0.0}} | scalar)},
    )


def test_partition_and_unequal_diffusivities_on_a_moving_interface():
    for errors in np.transpose([carried.moving_scalar(cells) for cells in (12, 24)]):
        assert order((12, 24), errors) > 1.9 and errors[-1] < 1e-3


def test_fast_diffusion_takes_few_iterations_where_the_interface_moves():
    with (
        patch.object(ModesPC, "setUp", autospec=True, side_effect=ModesPC.setUp) as solves,
        patch.object(ModesPC, "apply", autospec=True, side_effect=ModesPC.apply) as iterations,
    ):
        carried.moving_scalar(24)
    assert 0 < iterations.call_count <= 8 * solves.call_count


def test_two_deep_layers():
    layers = {"diffusivity": (0.02, 0.01), "partition": 3.0, "initial": (0.0, 1.0), "values": {}}
    *_, last = Simulation(channel(0.0, **layers)).run(1.0)
    assert last["c_outer"] == pytest.approx(
        exact.amount_through_deep_layers(1.0, (0.02, 0.01), 3.0), rel=0.02
    )
    assert last["c_inner"] + last["c_outer"] == pytest.approx(0.52, rel=1e-12)


def test_wall_flux_fills_the_fluid_that_touches_it():
    heated = {"diffusivity": 0.001, "capacity": (2.0, 5.0), "values": {}, "fluxes": {4: 3.0}}
    *_, last = Simulation(channel(0.0, **heated)).run(0.5, 0.25)
    assert (last["c_outer"], last["c_inner"]) == pytest.approx((1.5, 0), abs=1e-12)


@pytest.mark.parametrize("options", [{}, {"scalar_c_pc_type": "sor", "scalar_c_ksp_max_it": 5000}])
def test_very_fast_diffusion_ends_uniform_in_both_fluids(options):
    layers = {"diffusivity": (1e3, 1e4), "initial": (0.0, 1.0), "values": {}}
    *_, last = Simulation(channel(0.0, **layers), solver_parameters=options).run(0.3, 0.1)
    assert last["c_inner"] == pytest.approx(0.52**2, rel=1e-4)


def test_run_is_steady_only_once_its_scalar_is():
    *_, last = Simulation(channel(0.0, diffusivity=1.0, values={1: 1.0})).run(100, steady_tolerance=1e-3)
    assert last["c_inner"] + last["c_outer"] == pytest.approx(1, abs=1e-3) and last["time"] < 10


def test_front_from_an_inlet_stays_bounded_at_a_high_peclet_number():
    running = Simulation(channel(1.0, diffusivity=1e-9, values={1: 1.0}))
    *_, last = running.run(0.5, 0.03125)
    row = running.probes({f"{x}_{y}": (x / 20, y / 10) for x in range(21) for y in range(11)})
    values = np.array([value for name, value in row.items() if name.endswith("_c")]).reshape(21, 11)
    assert last["c_inner"] + last["c_outer"] == pytest.approx(0.5, rel=0.01)
    assert abs(values[:7] - 1).max() < 0.03 and abs(values[14:]).max() < 0.03 and values.max() < 1.15


@pytest.mark.parametrize("conductivity", [0.1, 10])
def test_thermocapillary_drop(conductivity):
    coarse = (
        "mesh.cells=[16, 32]",
        "time.end=1.5",
        "time.step=0.5",
        f"constants.conductivity={conductivity}",
    )
    speed = history("thermocapillary_drop", *coarse)["velocity_y"][-1]
    assert speed == pytest.approx(exact.thermocapillary_speed(1, -0.1, (1, 1), conductivity), rel=0.02)


def test_heated_cavity():
    case = load("heated_cavity", "mesh.cells=[16, 16]")
    running = case.simulation()
    list(running.run(0.25, 0.01))
    assert running.probes(case.tables.output.probes)["updraught_velocity_y"] == pytest.approx(
        19.617, rel=0.02
    )


@pytest.mark.parametrize(
    ("scalar", "message"),
    [
        ({"diffusivity": (1.0, -1.0)}, "diffusivity must be a number that is not negative"),
        ({"diffusivity": 1.0, "initial": (1, 2, 3)}, "initial must be one value or a pair"),
        ({"diffusivity": 1.0, "values": {7: 1.0}}, "a condition on 7"),
        ({"diffusivity": 1.0, "values": {4: 1.0}}, "both a value and a flux"),
        ({"diffusivity": 1.0, "source": lambda x, t, cc: cc}, "cannot depend on 'cc'; did you mean 'c'"),
    ],
)
def test_mistake_in_a_script_is_named(scalar, message):
    with pytest.raises(InputError, match=message):
        channel(0.0, **scalar)


@pytest.mark.parametrize("seed", range(5))
def test_extension_keeps_known_values_and_their_range(seed):
    space, random = (
        fd.FunctionSpace(fd.UnitSquareMesh(12, 12), "CG", 1 + seed % 2),
        np.random.default_rng(seed),
    )
    points = node_coordinates(space)
    is_known = np.linalg.norm(points - random.random(2), axis=1) < 0.3
    values = np.where(is_known, 1 + random.random(len(points)), np.nan)
    spread, is_reached = extended(space, values, is_known, np.ones(288, dtype=bool))
    assert is_reached.all() and (spread[is_known] == values[is_known]).all()
    assert 1 <= spread.min() <= spread.max() <= 2
