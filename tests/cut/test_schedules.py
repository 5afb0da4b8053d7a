"""Gradients under checkpoint schedules, against differences of runs that are not taped."""

import firedrake as fd
import firedrake.adjoint as adjoint
import pytest
from checkpoint_schedules import (
    HRevolve,
    MixedCheckpointSchedule,
    MultistageCheckpointSchedule,
    Revolve,
    SingleDiskStorageSchedule,
    SingleMemoryStorageSchedule,
    StorageType,
)
from firedrake import dot, grad

from firedrake_cutfem import ActiveForm, ActiveUnknowns, Cut, LevelSetTransport, MeanCurvature, redistance
from verification.cases import simulation

STEPS = 4
SCHEDULES = {
    "none": lambda: None,
    "memory": SingleMemoryStorageSchedule,
    "revolve": lambda: Revolve(STEPS, 2),
    "mixed": lambda: MixedCheckpointSchedule(STEPS, 2, storage=StorageType.RAM),
    "multistage": lambda: MultistageCheckpointSchedule(STEPS, 2, 0),
    "disk": SingleDiskStorageSchedule,
    "h-revolve on disk": lambda: HRevolve(STEPS, 1, 1),
}


def distance(mesh):
    x, y = fd.SpatialCoordinate(mesh)
    return fd.sqrt((x - 0.3) ** 2 + (y - 0.487) ** 2) - 0.21


def weighed(move):
    """A model whose control is a load on a disc. `move` takes the level set, and gives one step's change."""

    def model(load, steps):
        phi = fd.Function(load.function_space()).interpolate(distance(load.function_space().mesh()))
        cut, step, total = Cut(phi), move(phi), 0
        form = load**2 * (fd.SpatialCoordinate(cut.mesh)[0] + phi) * cut.negative.dx(degree=3)
        for _ in steps:
            step()
            cut.update()
            total += fd.assemble(form)
        return total

    return model


@weighed
def assigned(phi):
    shift = fd.Function(phi.function_space()).assign(0.03)
    return lambda: phi.assign(phi - shift)


@weighed
def transported(phi):
    transport = LevelSetTransport(phi, fd.as_vector([1.0, 0.0]))
    return lambda: transport.step(0.08)


@weighed
def redistanced(phi):
    shift = fd.Function(phi.function_space()).assign(0.06)
    return lambda: redistance(phi.assign(2 * phi - shift))


def heated(control, steps):
    """The control moves the geometry, and each solve depends on the last in a nonlinear way."""
    space = control.function_space()
    phi = fd.Function(space).interpolate(distance(space.mesh()))
    cut, u, before, v = Cut(phi), fd.Function(space), fd.Function(space), fd.TestFunction(space)
    dx, total = cut.negative.dx(degree=3), 0
    residual = (((1 + before**2) * u - before - 1) * v + 0.1 * dot(grad(u), grad(v))) * dx
    residual += cut.negative.ghost_penalty(u, v, 0.01)
    problem = fd.NonlinearVariationalProblem(residual, u, bcs=cut.negative.deactivate(space))
    solver = fd.NonlinearVariationalSolver(problem, solver_parameters={"snes_type": "ksponly"})
    for _ in steps:
        phi.assign(phi - 0.0137 * control)
        cut.update()
        solver.solve()
        before.assign(u)
        total += fd.assemble(u**2 * dx)
    return total


def results_off_the_tape(load, steps):
    """The curvature and a vector of the fast path change in each step, and no control reaches them."""
    space, total = load.function_space(), 0
    phi, result = fd.Function(space).interpolate(distance(space.mesh())), fd.Function(space)
    cut, shift = Cut(phi), fd.Function(space).assign(0.03)
    curvature, unknowns = MeanCurvature(cut), ActiveUnknowns(space, cut.negative)
    shares = ActiveForm(100 * fd.TestFunction(space) * cut.negative.dx(degree=3))
    for _ in steps:
        phi.assign(phi - shift)
        cut.update(), curvature.update(), unknowns.update()
        unknowns.to_function(shares.assemble(unknowns), result)
        total += fd.assemble(load**2 * (result + dot(curvature.vector, cut.normal)) * cut.interface(degree=3))
    return total


def check(model, mesh, schedule):
    space = fd.FunctionSpace(mesh, "CG", 1)

    def untaped(value):
        return model(fd.Function(space).assign(value), range(STEPS))

    control = fd.Function(space).assign(2.0)
    adjoint.continue_annotation()
    if schedule:
        adjoint.get_working_tape().enable_checkpointing(schedule)
    total = model(control, adjoint.get_working_tape().timestepper(iter(range(STEPS))))
    adjoint.pause_annotation()
    functional = adjoint.ReducedFunctional(total, adjoint.Control(control))
    for replay, value in enumerate((2.0, 2.0, 1.3)):
        if replay:
            assert functional(fd.Function(space).assign(value)) == pytest.approx(untaped(value), rel=1e-9)
        slope = (untaped(value + 1e-5) - untaped(value - 1e-5)) / 2e-5
        gradient = functional.derivative().dat.data_ro.sum()
        assert mesh.comm.allreduce(gradient) == pytest.approx(slope, rel=1e-6), f"after {replay} replays"


@pytest.fixture(autouse=True)
def own_tape():
    with adjoint.set_working_tape():
        yield
        adjoint.pause_annotation()


@pytest.mark.parametrize("schedule", SCHEDULES)
@pytest.mark.parametrize(
    "model",
    [assigned, transported, redistanced, heated, results_off_the_tape],
    ids=["assigned", "transported", "redistanced", "heated", "off the tape"],
)
def test_gradient_before_and_after_replays(model, schedule, tmp_path):
    mesh = fd.UnitSquareMesh(10, 10)
    if schedule.endswith("disk"):
        adjoint.enable_disk_checkpointing(dirname=str(tmp_path))
        mesh = adjoint.checkpointable_mesh(mesh)
    check(model, mesh, SCHEDULES[schedule]())


@pytest.mark.parallel(2)
@pytest.mark.parametrize("model", [transported, heated], ids=["transported", "heated"])
def test_gradient_on_two_ranks(model):
    check(model, fd.UnitSquareMesh(10, 10), Revolve(STEPS, 2))


def test_flow_that_no_control_reaches_keeps_its_history():
    bubble, total = simulation("rising_bubble_2d", "mesh.cells=[8, 16]"), 0
    load = fd.Function(fd.FunctionSpace(bubble.cut.mesh, "CG", 1)).assign(2.0)
    adjoint.continue_annotation()
    for _ in bubble.run(0.15, 0.05):
        total += fd.assemble(load**2 * bubble.velocity[1][1] * bubble.cut.positive.dx(degree=3))
    adjoint.pause_annotation()
    value, functional = float(total), adjoint.ReducedFunctional(total, adjoint.Control(load))
    assert functional(load) == pytest.approx(value)
    # It is quadratic in a load of 2, so the gradient's entries add up to its value.
    assert functional.derivative().dat.data_ro.sum() == pytest.approx(value)
