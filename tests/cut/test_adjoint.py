"""firedrake.adjoint through cuts: replays against fresh runs, and Taylor tests."""

from math import pi

import firedrake as fd
import firedrake.adjoint as adjoint
import pytest
from firedrake import dot, grad

from firedrake_cutfem import ActiveForm, ActiveUnknowns, Cut, InputError, MeanCurvature, Sweep

PARALLEL = pytest.mark.parallel(2)


@pytest.fixture(autouse=True)
def taping():
    with adjoint.set_working_tape():
        adjoint.continue_annotation()
        yield
        adjoint.pause_annotation()


class Ball:
    def __init__(self, dimension=2, degree=1):
        self.mesh = fd.UnitSquareMesh(10, 10) if dimension == 2 else fd.UnitCubeMesh(4, 4, 4)
        self.x, self.space = fd.SpatialCoordinate(self.mesh), fd.FunctionSpace(self.mesh, "CG", degree)
        self.degree = degree
        self.phi, self.cut = self.function(self.distance(0.31)), None
        self.direction = self.function(0.002 * fd.cos(3 * self.x[0] + self.x[1]))

    def distance(self, radius):
        return fd.sqrt(sum((each - 0.487 + 0.01 * k) ** 2 for k, each in enumerate(self.x))) - radius

    def function(self, expression):
        with adjoint.stop_annotating():
            return fd.Function(self.space).interpolate(expression)

    def real(self, value):
        return fd.Function(fd.FunctionSpace(self.mesh, "R", 0), val=value)

    def poisson(self, phi):
        """Nitsche's method, with `solve`. The level set is in the load too."""
        cut = Cut(phi, self.degree)
        inside, n, result = cut.negative, cut.normal, fd.Function(self.space)
        u, v = fd.TrialFunction(self.space), fd.TestFunction(self.space)
        a = dot(grad(u), grad(v)) * inside.dx + inside.ghost_penalty(u, v)
        a += (400 * u * v - dot(grad(u), n) * v - dot(grad(v), n) * u) * cut.interface(degree=2 * self.degree)
        fd.solve(a == (1 - phi) * v * inside.dx, result, bcs=inside.deactivate(self.space))
        return fd.assemble(100 * result * inside.dx)

    def heat(self, start):
        """In a ball that grows and moves, with a solver that is made once, and a mixed space."""
        phi, time, step = fd.Function(self.space).assign(start), fd.Constant(0.0), 0.1
        old, new = (Cut(phi - 0.3 * time * self.x[0], self.degree) for _ in range(2))
        sweep, space = Sweep([old, new]), self.space * self.space
        w, before = fd.Function(space), fd.Function(self.space).interpolate(1 + self.x[0])
        (u, copy), (v, q), dx = fd.split(w), fd.TestFunctions(space), new.negative.dx(degree=2 * self.degree)
        residual = ((u - before) / step * v + dot(grad(u), grad(v)) - phi * v + (copy - u) * q) * dx
        residual += sweep.negative.ghost_penalty(u, v) + sweep.negative.ghost_penalty(copy, q, 1e-3)
        problem = fd.NonlinearVariationalProblem(residual, w, bcs=[sweep.negative.deactivate(space)])
        solver = fd.NonlinearVariationalSolver(problem, solver_parameters={"snes_type": "ksponly"})
        for k in range(1, 4):
            old.update()
            phi.assign(phi - 0.02), time.assign(k * step)
            new.update(), sweep.update()
            solver.solve()
            before.assign(w.sub(1))
        return fd.assemble(before**2 * dx)

    def growth(self, phi):
        """The least that moves the active unknowns between two solves."""
        time, result = fd.Constant(0.0), fd.Function(self.space)
        cut, u, v = Cut(phi - time * self.x[0]), fd.TrialFunction(self.space), fd.TestFunction(self.space)
        inside, before = cut.negative, fd.Function(self.space)
        a = u * v * inside.dx + inside.ghost_penalty(u, v, 1e-3)
        for _ in range(2):
            time.assign(float(time) + 0.1), cut.update()
            fd.solve(a == (1 + before) * v * inside.dx, result, bcs=inside.deactivate(self.space))
            before.assign(result)
        return fd.assemble(result * inside.dx)

    def volume(self, phi):
        return ActiveForm(self.x[0] * Cut(phi, self.degree).negative.dx).assemble()

    def surface(self, phi):
        cut, other = Cut(phi, self.degree), Cut(self.x[0] - 0.55)
        return fd.assemble(cut.normal[0] ** 2 * (cut.interface & other.negative)(degree=2))


def check(model, control, direction, far):
    """`far` changes the active cells."""
    functional = adjoint.ReducedFunctional(model(control), adjoint.Control(control))
    with adjoint.stop_annotating():
        assert functional(far) == pytest.approx(model(far), rel=1e-9)
        # The cuts still have the first geometry.
        assert adjoint.taylor_test(functional, far, direction) > 1.95
        functional(far)
        slope = functional.derivative().dat.inner(direction.dat)
        assert functional.tlm(direction) == pytest.approx(slope, rel=1e-8)


@pytest.mark.parametrize(
    ("model", "dimension", "degree"),
    [
        (Ball.volume, 2, 2),
        (Ball.surface, 2, 2),
        pytest.param(Ball.surface, 3, 1, marks=PARALLEL),
        (Ball.heat, 2, 1),
        (Ball.poisson, 2, 1),
        pytest.param(Ball.growth, 2, 1, marks=PARALLEL),
        (Ball.poisson, 3, 2),
        (Ball.heat, 2, 2),
    ],
)
def test_level_set_as_control(model, dimension, degree):
    ball = Ball(dimension, degree)
    check(lambda phi: model(ball, phi), ball.phi, ball.direction, ball.function(ball.distance(0.237)))


def test_radius_as_control():
    ball = Ball()
    check(
        lambda radius: ball.poisson(ball.distance(radius)), ball.real(0.31), ball.real(0.02), ball.real(0.237)
    )


@pytest.mark.parametrize("is_fixed_in_space", [False, True])
def test_mesh_as_control(is_fixed_in_space):
    ball = Ball()
    with adjoint.stop_annotating():
        start = ball.mesh.coordinates.copy(deepcopy=True)
        motion = fd.Function(start.function_space()).interpolate(0.02 * fd.sin(3 * ball.x[1]) * ball.x)
        far = fd.Function(start.function_space()).assign(3 * motion)

    def model(shift):
        ball.mesh.coordinates.assign(start + shift)
        return ball.poisson(ball.distance(0.31) if is_fixed_in_space else ball.phi)

    check(model, fd.Function(start.function_space()), motion, far)


def test_cut_that_is_older_than_the_tape():
    ball = Ball(degree=2)
    with adjoint.stop_annotating():
        cut = Cut(ball.phi, 2)
    for radius in (0.31, 0.2):
        functional = adjoint.ReducedFunctional(fd.assemble(1 * cut.negative.dx), adjoint.Control(ball.phi))
        assert -functional.derivative().dat.data_ro.sum() == pytest.approx(2 * pi * radius, rel=0.01)
        assert functional(ball.function(ball.distance(0.4))) == pytest.approx(pi * 0.4**2, rel=1e-3)
        assert float(functional.functional) == pytest.approx(pi * radius**2, rel=1e-3)
        adjoint.get_working_tape().clear_tape()
        ball.phi.dat.data[:] = ball.function(ball.distance(0.2)).dat.data_ro
        cut.update()


def test_hessian_on_a_fixed_geometry():
    ball = Ball()
    load, area = ball.real(3.0), 1 * (cut := Cut(ball.phi)).negative.dx
    functional = adjoint.ReducedFunctional(fd.assemble(load**2 * cut.negative.dx), adjoint.Control(load))
    functional.derivative()
    assert functional.hessian(ball.real(1.0)).dat.data_ro == pytest.approx(2 * fd.assemble(area))


@pytest.mark.parametrize("cause", ["fast path", "MeanCurvature", "tape's knowledge", "second derivative"])
def test_what_is_not_taped_is_refused(cause):
    ball = Ball()
    cut, control = Cut(ball.phi), adjoint.Control(ball.phi)
    value = fd.assemble(1 * cut.interface)
    if cause == "fast path":
        value += (
            ActiveForm(fd.TestFunction(ball.space) * cut.interface)
            .assemble(ActiveUnknowns(ball.space, cut.interface))
            .sum()
        )
    if cause == "MeanCurvature":
        with adjoint.stop_annotating():
            curvature = MeanCurvature(cut)
        value += fd.assemble(curvature.vector[0] * cut.interface)
    if cause == "tape's knowledge":
        ball.phi.dat.data[:] += 0.01
        cut.update()
        value += fd.assemble(1 * cut.interface)
    functional = adjoint.ReducedFunctional(value, control)
    with pytest.raises(InputError, match=cause):
        functional.derivative()
        functional.hessian(ball.direction)
