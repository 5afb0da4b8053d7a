"""What Firedrake scripts do with a cut gives the right result or a clear error."""

from math import pi

import firedrake as fd
import firedrake.adjoint as adjoint
import pytest
from firedrake import dot, grad

from firedrake_cutfem import ActiveUnknowns, Cut, InputError, Sweep
from verification.cases import simulation


class Ball:
    def __init__(self, mesh=None, radius=0.3, degree=1):
        self.mesh = mesh or fd.UnitSquareMesh(12, 12)
        self.x, self.space = fd.SpatialCoordinate(self.mesh), fd.FunctionSpace(self.mesh, "CG", 1)
        self.phi = fd.Function(self.space).interpolate(self.distance(radius))
        self.cut = Cut(self.phi, degree)
        self.inside = self.cut.negative

    def distance(self, radius):
        return fd.sqrt(sum((each - 0.5) ** 2 for each in self.x)) - radius

    def resize(self, radius):
        self.phi.interpolate(self.distance(radius))
        self.cut.update()

    def helmholtz(self, u, v):
        """With the load v, its solution is one."""
        return (dot(grad(u), grad(v)) + u * v) * self.inside.dx + self.inside.ghost_penalty(u, v)

    def solver(self, result, load=1, bcs=(), restrict=False, **options):
        space = result.function_space()
        u, v = fd.TrialFunction(space), fd.TestFunction(space)
        bcs = [self.inside.deactivate(space), *bcs]
        problem = fd.LinearVariationalProblem(
            self.helmholtz(u, v), load * v * self.inside.dx, result, bcs=bcs, restrict=restrict
        )
        return fd.LinearVariationalSolver(problem, solver_parameters=options or None)

    def assert_is_one_inside_and_zero_elsewhere(self, function):
        is_active = self.inside.active_nodes(function.function_space())
        assert function.dat.data_ro_with_halos == pytest.approx(is_active.astype(float), abs=1e-7)


@pytest.fixture
def taping():
    with adjoint.set_working_tape():
        adjoint.continue_annotation()
        yield
        adjoint.pause_annotation()


def real(mesh, value):
    return fd.Function(fd.FunctionSpace(mesh, "R", 0), val=value)


MATRIX_FREE = {"mat_type": "matfree", "pc_type": "python", "pc_python_type": "firedrake.AssembledPC"}


@pytest.mark.parametrize(
    ("dimension", "options"),
    [
        (2, {}),
        (3, {}),
        (2, MATRIX_FREE | {"ksp_rtol": 1e-12}),
        pytest.param(2, {}, marks=pytest.mark.parallel(2)),
    ],
)
def test_solver_made_once_follows_the_cut(dimension, options):
    ball = Ball(fd.UnitCubeMesh(6, 6, 6) if dimension == 3 else None)
    solver = ball.solver(result := fd.Function(ball.space), **options)
    for radius in (0.2, 0.4, 0.25):
        ball.resize(radius)
        solver.solve()
        ball.assert_is_one_inside_and_zero_elsewhere(result)


def test_nonlinear_solver_with_split_fields_follows_the_cut():
    ball = Ball()
    space = ball.space * ball.space
    w, sides = fd.Function(space), zip(range(2), fd.TestFunctions(space), strict=True)
    residual = sum(ball.helmholtz(w[k], v) + (w[k] ** 3 - 2) * v * ball.inside.dx for k, v in sides)
    problem = fd.NonlinearVariationalProblem(residual, w, ball.inside.deactivate(space))
    options = {"mat_type": "nest", "pc_type": "fieldsplit", "ksp_rtol": 1e-12, "snes_rtol": 1e-12}
    solver = fd.NonlinearVariationalSolver(problem, solver_parameters=options)
    for radius in (0.2, 0.4):
        ball.resize(radius)
        solver.solve()
        ball.assert_is_one_inside_and_zero_elsewhere(w.sub(1))


@pytest.mark.parametrize("degree", [0, 1])
def test_ghost_penalty_sees_jumps_and_spares_smooth_functions(degree):
    mesh = fd.UnitSquareMesh(4, 4)
    x, y = fd.SpatialCoordinate(mesh)
    side, space = Cut(y - 0.6).negative, fd.FunctionSpace(mesh, "DG", degree)
    step = fd.Function(fd.FunctionSpace(mesh, "DG", 0)).interpolate(fd.conditional(x > 0.5, 3, 0))

    def energy(expression):
        u = fd.Function(space).interpolate(expression)
        return fd.assemble(fd.action(side.ghost_penalty(u, fd.TestFunction(space), scale=0.1), u))

    # One facet of the length h lies on the step, between two cut cells.
    assert energy(step) == pytest.approx(0.1 * 3**2)
    assert energy((1 + x + 2 * y) ** degree) == pytest.approx(0, abs=1e-14)


def test_misuse_is_named():
    ball, other = Ball(), Ball()
    inside, reals = ball.inside, fd.FunctionSpace(ball.mesh, "R", 0)
    result, wall = fd.Function(ball.space), fd.DirichletBC(ball.space, 0, 1)
    for message, misuse in (
        ("another mesh", lambda: inside.deactivate(other.space)),
        ("another mesh", lambda: ActiveUnknowns(other.space, inside)),
        ("another mesh", lambda: other.x[0] * inside.dx),
        ("another mesh", lambda: inside.ghost_penalty(other.phi, other.phi)),
        ("same mesh", lambda: Sweep([ball.cut, other.cut])),
        ("Real space", lambda: inside.deactivate(reals)),
        ("manifold", lambda: Cut(fd.SpatialCoordinate(fd.UnitIcosahedralSphereMesh(0))[0])),
        ("restrict=True", lambda: ball.solver(result, restrict=True)),
        ("restrict=True", lambda: ball.solver(result, bcs=[wall], restrict=True)),
    ):
        with pytest.raises(InputError, match=message):
            misuse()


def test_geometric_multigrid_is_refused_and_algebraic_works():
    ball = Ball(fd.MeshHierarchy(fd.UnitSquareMesh(6, 6), 1)[-1])
    result, u, v = fd.Function(ball.space), fd.TrialFunction(ball.space), fd.TestFunction(ball.space)
    with pytest.raises(InputError, match="geometric multigrid"):
        ball.solver(result, ksp_type="cg", pc_type="mg").solve()
    with pytest.raises(InputError, match="geometric multigrid"):
        a = u * v * fd.dx + u * v * ball.cut.positive.ds
        fd.solve(a == v * fd.dx, result, solver_parameters={"ksp_type": "cg", "pc_type": "mg"})
    ball.solver(result, ksp_type="cg", pc_type="gamg", ksp_rtol=1e-12).solve()
    ball.assert_is_one_inside_and_zero_elsewhere(result)


def test_shape_derivative_of_a_side_is_right():
    """Stretching the mesh by x scales an area at the rate two."""
    ball = Ball()
    area, stretch = 1 * ball.inside.dx, ball.mesh.coordinates.copy(deepcopy=True)
    assert fd.assemble(fd.derivative(area, ball.x, stretch)) == pytest.approx(2 * fd.assemble(area))


def test_adjoint_on_a_fixed_geometry_is_right_also_after_an_update(taping):
    ball = Ball()
    for radius in (0.2, 0.4):
        adjoint.get_working_tape().clear_tape()
        ball.resize(radius)
        load, result = real(ball.mesh, 3.0), fd.Function(ball.space)
        ball.solver(result, load).solve()
        functional = adjoint.ReducedFunctional(fd.assemble(result**2 * ball.inside.dx), adjoint.Control(load))
        with adjoint.stop_annotating():
            area = fd.assemble(1 * ball.inside.dx)
            assert area == pytest.approx(pi * radius**2, rel=0.05)
            assert functional(real(ball.mesh, 5.0)) == pytest.approx(25 * area)
            assert functional.derivative().dat.data_ro == pytest.approx(10 * area)
    ball.resize(0.3)
    assert functional(load) == pytest.approx(9 * area)


def test_fields_have_their_own_names_and_a_held_pressure_is_the_present_one(tmp_path):
    bubble = simulation("rising_bubble_2d", "mesh.cells=[8, 16]")
    fields = outer, inner, *_ = *bubble.pressure, *bubble.velocity
    bubble.step(0.05)
    fd.VTKFile(tmp_path / "flow.pvd").write(*fields)
    assert len({field.name() for field in fields}) == 4
    moments = (
        fd.assemble(outer / 10 * bubble.cut.negative.dx),
        fd.assemble(inner / 1 * bubble.cut.positive.dx),
    )
    assert moments[0] == pytest.approx(-moments[1]) and abs(moments[0]) > 1
