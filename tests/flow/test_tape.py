"""What a script may do with a simulation on the adjoint's tape, and what is refused."""

import gc
from dataclasses import replace

import firedrake as fd
import firedrake.adjoint as adjoint
import pytest
from checkpoint_schedules import (
    HRevolve,
    MixedCheckpointSchedule,
    Revolve,
    SingleMemoryStorageSchedule,
    StorageType,
)

from firedrake_cutfem import (
    Adapt,
    FlowProblem,
    Fluid,
    InputError,
    NoSlip,
    Results,
    Scalar,
    Simulation,
    Solid,
    Velocity,
)
from firedrake_cutfem.flow.adaptation.fine_zone import FineZone
from firedrake_cutfem.flow.state import State
from verification.gradients import TIGHT, numbers, recording, rising_bubble, shape_and_flow

STEPS = 4


@pytest.fixture
def bubble():
    return rising_bubble(6, steps=STEPS).with_settings(TIGHT)


def check(model, control, schedule=None, rel=1e-5):
    """`model` takes a control and the range of its steps. The gradient must be that of runs off the tape."""

    def scaled(factor):
        return fd.Function(control.function_space(), val=factor * float(control))

    with recording(schedule) as tape:
        objective = adjoint.ReducedFunctional(
            model(control, tape.timestepper(iter(range(STEPS)))), adjoint.Control(control)
        )
    slope = objective.derivative().dat.data_ro[0] * float(control)
    above, below = (model(scaled(1 + change), range(STEPS)) for change in (1e-5, -1e-5))
    assert slope == pytest.approx((above - below) / 2e-5, rel=rel)
    assert objective(scaled(1 + 1e-5)) == pytest.approx(above, rel=1e-10)
    assert objective.derivative().dat.data_ro[0] * float(control) == pytest.approx(slope, rel=1e-3)


def test_step_is_one_block_and_a_replay_leaves_the_simulation_alone(bubble):
    with recording() as tape:
        simulation = bubble.simulation()
        rows = list(simulation.run(0.1, 0.05))
        assert list(map(str, tape.get_blocks())) == [
            "initial state",
            "step from t = 0 to 0.05",
            "step from t = 0.05 to 0.1",
        ]
        objective = adjoint.ReducedFunctional(
            shape_and_flow(simulation), adjoint.Control(bubble.controls["gravity"])
        )
    value = shape_and_flow(simulation)
    assert objective(bubble.scaled("gravity", 2)["gravity"]) != pytest.approx(value)
    objective.derivative()
    assert shape_and_flow(simulation) == value and float(bubble.controls["gravity"]) == 0.98
    assert simulation.diagnostics()["centroid_y"] == rows[-1]["centroid_y"]


@pytest.mark.parametrize(
    "schedule",
    [
        lambda: None,
        SingleMemoryStorageSchedule,
        lambda: Revolve(STEPS, 2),
        lambda: MixedCheckpointSchedule(STEPS, 2, storage=StorageType.RAM),
    ],
    ids=["none", "memory", "revolve", "mixed"],
)
def test_inputs_that_change_between_steps_and_a_functional_of_every_step(bubble, schedule):
    def model(control, steps):
        tension, tilt = fd.Function(control.function_space(), val=24.5), fd.Constant(0.0)
        problem = replace(bubble.problem(bubble.controls), surface_tension=tension, gravity=(tilt, -control))
        simulation, total = Simulation(problem, solver_parameters=TIGHT), 0.0
        for k in steps:
            tension.assign((20.0 + k) * control)
            tilt.assign(0.2 * k)
            simulation.step(0.05)
            total += shape_and_flow(simulation) ** 2 + simulation.diagnostics()["velocity_y"]
        return total

    check(model, bubble.controls["gravity"], schedule())


def test_schedule_on_disk(tmp_path):
    with recording() as tape:
        adjoint.enable_disk_checkpointing(dirname=str(tmp_path))
        tape.enable_checkpointing(HRevolve(STEPS, 1, 1))
        mesh = adjoint.checkpointable_mesh(fd.UnitSquareMesh(6, 6))
        control = numbers(mesh, gravity=1)["gravity"]
        problem = FlowProblem(
            mesh,
            outer=Fluid(1000, 10),
            inner=Fluid(100, 1),
            level_set=lambda x, t: 0.27**2 - (x[0] - 0.503) ** 2 - (x[1] - 0.48) ** 2,
            boundaries=dict.fromkeys((1, 2, 3, 4), NoSlip()),
            surface_tension=24.5,
            gravity=(0, -control),
        )
        simulation = Simulation(problem, solver_parameters=TIGHT)
        for _ in tape.timestepper(iter(range(STEPS))):
            simulation.step(0.05)
        objective = adjoint.ReducedFunctional(shape_and_flow(simulation), adjoint.Control(control))
        adjoint.pause_annotation()
        slope = objective.derivative().dat.data_ro[0]
        above, below = (objective(numbers(mesh, g=1 + change)["g"]) for change in (1e-5, -1e-5))
    assert slope == pytest.approx((above - below) / 2e-5, rel=1e-5)


def test_schedule_bounds_the_states_that_are_kept(bubble):
    def count():
        gc.collect()
        return len(
            {
                each.clock.steps
                for each in gc.get_objects()
                if isinstance(each, State) and each.discretisation.problem.mesh is mesh
            }
        )

    mesh = bubble.problem(bubble.controls).mesh
    objective = replace(bubble, steps=16, step=0.01, options=None).taped(Revolve(16, 2))
    assert count() <= 6
    objective.derivative()
    assert count() <= 6


@pytest.mark.parametrize(
    "column",
    [
        "volume",
        "area",
        "centroid_y",
        "velocity_x",
        "circularity",
        "pressure_jump",
        "kinetic_energy",
        "surface_energy",
        "momentum",
    ],
)
def test_columns_that_are_integrals_have_derivatives(bubble, column):
    def functional(simulation):
        integrals = {"momentum": ("outer", lambda x, t, velocity_y: x[0] * velocity_y)}
        return (simulation.diagnostics() | simulation.measurements(integrals=integrals))[column]

    experiment = replace(bubble, steps=1, functional=functional)
    objective = experiment.taped()
    slopes = experiment.slopes(objective)
    for name in ("radius", "surface_tension"):
        assert slopes[name] == pytest.approx(experiment.difference(name, 1e-6, objective), rel=1e-5, abs=1e-7)


def test_other_columns_are_replayed_and_refused_by_name(bubble):
    experiment = replace(bubble, steps=1, functional=lambda simulation: 2 * simulation.diagnostics()["max_y"])
    objective, larger = experiment.taped(), bubble.scaled("radius", 1.1)
    assert objective(list(larger.values())) == pytest.approx(experiment.run(larger), rel=1e-6)
    with pytest.raises(InputError, match="column 'max_y', at t = 0.05"):
        objective.derivative()


def test_edits_and_output_between_steps(bubble, tmp_path):
    def model(control, steps):
        simulation = bubble.simulation()
        kick = fd.Function(fd.FunctionSpace(simulation.cut.mesh, "R", 0))
        with Results(tmp_path, simulation, overwrite=True) as results:
            for k in steps:
                if k == 2:
                    kick.assign(control)
                    for u in simulation.velocity:
                        u.assign(kick * u)
                    simulation.cut.level_set.assign(simulation.cut.level_set + 0.002 * kick)
                simulation.step(0.05)
                results.write()
        return shape_and_flow(simulation)

    check(model, numbers(bubble.problem(bubble.controls).mesh, kick=1.3)["kick"])


def test_function_that_a_script_changes_acts_in_the_next_step(bubble):
    changed, stronger = bubble.simulation(), bubble.scaled("force", 3)
    expected = bubble.simulation(stronger)
    changed.make_stepper()
    bubble.controls["force"].assign(stronger["force"])
    changed.step(0.05), expected.step(0.05)
    assert shape_and_flow(changed) == pytest.approx(shape_and_flow(expected), rel=1e-10)


def assert_refused(simulate, control, message):
    """The run warns and goes on. Its gradient fails."""
    with recording(), pytest.warns(RuntimeWarning, match=message):
        objective = adjoint.ReducedFunctional(shape_and_flow(simulate()), adjoint.Control(control))
    with pytest.raises(InputError, match=message):
        objective.derivative()


@pytest.mark.parametrize(
    "changes, name",
    [
        ({"scalars": {"dye": Scalar(diffusivity=0.1)}}, "scalars"),
        ({"solids": {"post": Solid(lambda x, t: 0.04 - (x[0] - 0.5) ** 2 - (x[1] - 1.5) ** 2)}}, "solids"),
        (
            {"outer": Fluid(1000, lambda x, t, shear_rate: 10 + shear_rate)},
            "a viscosity that depends on the shear",
        ),
        (
            {"boundaries": dict.fromkeys((1, 2, 3, 4), NoSlip(contact_law="kistler"))},
            "a contact angle that varies",
        ),
    ],
    ids=["scalars", "solids", "shear", "law"],
)
def test_problem_without_a_derivative_is_refused_by_name(bubble, changes, name):
    with recording():
        simulation = Simulation(replace(bubble.problem(bubble.controls), **changes))
        objective = adjoint.ReducedFunctional(
            shape_and_flow(simulation), adjoint.Control(bubble.controls["radius"])
        )
    with pytest.raises(InputError, match=f"no derivative of {name}"):
        objective.derivative()


def test_change_of_mesh_is_refused_at_its_step(bubble, monkeypatch):
    def simulate():
        simulation = Simulation(bubble.problem(bubble.controls), adapt=Adapt(levels=1))
        simulation.step(0.05)
        gradient = adjoint.compute_derivative(
            shape_and_flow(simulation), adjoint.Control(bubble.controls["force"])
        )
        assert gradient.dat.norm > 0
        monkeypatch.setattr(FineZone, "is_left", lambda *_: True)
        simulation.step(0.05)
        return simulation

    assert_refused(
        simulate, bubble.controls["gravity"], "a change of mesh, in the step from t = 0.05 to 0.1;"
    )


def test_merger_is_refused_at_its_step(bubble):
    def two(x, t):
        upper, lower = ((x[0] - 0.5) ** 2 + (x[1] - y) ** 2 - 0.2**2 for y in (0.7, 1.27))
        return -upper * lower

    control = bubble.controls["gravity"]

    def simulate():
        closing = lambda x, t: fd.as_vector([0, -4e4 * control * (x[1] - 0.985)])  # noqa: E731
        problem = replace(bubble.problem(bubble.controls), level_set=two, inner=Fluid(100, 1, closing))
        simulation = Simulation(replace(problem, surface_tension=0.0))
        for row in simulation.run(1.0):
            if row["bodies"] == 1:
                return simulation

    assert_refused(simulate, control, "merge.*, in the step from t = ")


def test_what_the_tape_has_not_seen_is_refused(bubble):
    made_before = bubble.simulation()
    with recording():
        made_before.step(0.05)
        value = shape_and_flow(made_before)
        assert adjoint.compute_derivative(value, adjoint.Control(bubble.controls["gravity"])).dat.data_ro[0]
        with pytest.raises(InputError, match="made off the tape"):
            adjoint.compute_derivative(value, adjoint.Control(bubble.controls["radius"]))
        made_before.velocity[1].dat.data[:] *= 2
        made_before.step(0.05)
        with pytest.raises(InputError, match="without the tape's knowledge"):
            adjoint.compute_derivative(
                shape_and_flow(made_before), adjoint.Control(bubble.controls["gravity"])
            )


def test_switches_and_second_derivatives_are_refused(bubble):
    control = bubble.controls["radius"]
    lid = [Velocity((1, 0), where=lambda x, t: x[0] - 2 * control), NoSlip()]
    with recording():
        problem = bubble.problem(bubble.controls)
        simulation = Simulation(replace(problem, boundaries={**problem.boundaries, 4: lid}))
        simulation.step(0.05)
        value = shape_and_flow(simulation)
        with pytest.raises(InputError, match="patch's `where`"):
            adjoint.compute_derivative(value, adjoint.Control(control))
        with pytest.raises(InputError, match="no Hessian"):
            adjoint.ReducedFunctional(value, adjoint.Control(bubble.controls["gravity"])).tlm(control)


def test_steps_off_the_tape_are_a_constant_start(bubble):
    def model(control, steps):
        gravity = fd.Function(control.function_space(), val=0.98)
        with adjoint.stop_annotating():
            simulation = bubble.simulation(bubble.controls | {"gravity": gravity})
            simulation.step(0.05)
        gravity.assign(control)
        for _ in steps:
            simulation.step(0.05)
        return shape_and_flow(simulation)

    check(model, numbers(bubble.problem(bubble.controls).mesh, gravity=1.5)["gravity"])


def test_density_that_is_a_function_must_be_a_positive_number(bubble):
    density = bubble.controls["inner_density"]
    with pytest.raises(InputError, match="density must be a positive number"):
        Fluid(bubble.controls["level_set"], 1.0)
    simulation = bubble.simulation()
    density.assign(-1.0)
    with pytest.raises(InputError, match="inner density must be a positive number"):
        simulation.step(0.05)
