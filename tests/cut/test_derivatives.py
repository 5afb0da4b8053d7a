"""`derivative` through the geometry, against differences of the integrals themselves."""

import firedrake as fd
import numpy as np
import pytest
from firedrake import dot, grad
from ufl import derivative as derivative_imported_early

from firedrake_cutfem import ActiveForm, ActiveUnknowns, Cut, InputError, MeanCurvature

PARALLEL = pytest.mark.parallel(2)


class Blob:
    """It reaches the boundary. The level set has the degree `order`, and the cut has `degree`."""

    def __init__(self, dimension=2, degree=1, order=None):
        self.mesh = fd.UnitSquareMesh(7, 7) if dimension == 2 else fd.UnitCubeMesh(3, 3, 3)
        self.x = x = fd.SpatialCoordinate(self.mesh)
        self.space = fd.FunctionSpace(self.mesh, "CG", order or degree)
        self.ball = sum((x[k] - 0.21 - 0.13 * k) ** 2 for k in range(dimension)) - 0.52**2
        self.phi = fd.Function(self.space).interpolate(self.ball + 0.1 * fd.sin(3 * x[0] * x[1]))
        self.direction = fd.Function(self.space).interpolate(fd.cos(4 * x[0] + x[dimension - 1]))
        self.cut, self.f = Cut(self.phi, degree), 1 + x[0] * x[1]
        self.motion = self.mesh.coordinates.copy(deepcopy=True)
        self.motion.interpolate(
            fd.as_vector([fd.sin(2 * x[(k + 1) % dimension] + x[k] + k) for k in range(dimension)])
        )

    def functional(self, cut, other):
        """A term for each kind of measure, and for the normal."""
        f, n = self.f, cut.normal
        return (
            f * (cut.negative.dx + cut.positive.ds + cut.contact_line)(degree=2)
            + f * (2 + n[0]) * cut.interface(degree=2)
            + fd.avg(f) * (cut.negative | other.positive).dS(degree=2)
            + f * ((cut.negative & other.negative).dx + (other.interface & cut.positive))(degree=2)
        )


def difference(form, variable, direction, cuts, step=1e-6):
    values, start = [], variable.copy(deepcopy=True)
    for amount in (step, -step, 0):
        variable.assign(start + amount * direction)
        for cut in cuts:
            cut.update()
        values.append(form.assemble())
    return (values[0] - values[1]) / (2 * step)


@pytest.mark.parametrize(
    ("dimension", "degree", "order"),
    [
        (2, 1, 1),
        (2, 2, 2),
        pytest.param(3, 1, 1, marks=PARALLEL),
        (2, 1, 2),
        (2, 2, 3),
        (2, 3, 3),
        (3, 2, 2),
    ],
)
def test_derivatives_by_the_level_set_and_the_mesh(dimension, degree, order):
    blob = Blob(dimension, degree, order)
    # One moves with the mesh, and the other stays in place.
    cuts = blob.cut, Cut(blob.x[0] + 0.4 * blob.x[1] ** 2 - 0.57, degree)
    functional = blob.functional(*cuts)
    for variable, direction in ((blob.phi, blob.direction), (blob.mesh.coordinates, blob.motion)):
        found = ActiveForm(fd.derivative(functional, variable, direction)).assemble()
        assert found == pytest.approx(difference(ActiveForm(functional), variable, direction, cuts), rel=1e-7)


@pytest.mark.parametrize("degree", [1, 2])
def test_gradient_follows_the_cut_on_both_paths(degree):
    blob = Blob(degree=degree)
    cut = blob.cut
    functional = blob.phi**2 * cut.negative.dx + cut.normal[1] ** 2 * cut.interface(degree=2)
    gradient = derivative_imported_early(functional, blob.phi, fd.TestFunction(blob.space))
    blob.phi.assign(blob.phi + 0.05)
    cut.update()
    unknowns, expected = ActiveUnknowns(blob.space, cut.negative), ActiveForm(functional)
    plain = fd.assemble(gradient).dat.inner(blob.direction.dat)
    assert ActiveForm(gradient).assemble(unknowns).dot(unknowns.to_vector(blob.direction)) == pytest.approx(
        plain
    )
    assert plain == pytest.approx(difference(expected, blob.phi, blob.direction, [cut]), rel=1e-7)


def test_derivatives_by_parameters_of_the_level_set():
    blob = Blob()
    shift, mixed = fd.Constant(0.1), fd.Function(blob.space * blob.space)
    real = fd.Function(fd.FunctionSpace(blob.mesh, "R", 0), val=0.2)
    mixed.sub(1).assign(blob.phi)
    cut = Cut(fd.split(mixed)[1] + shift * fd.sin(5 * blob.x[0]) * real)
    functional = blob.f * cut.interface
    ones = fd.Function(mixed.function_space()).assign(1)
    for variable, direction in ((real, real.copy(deepcopy=True)), (mixed, ones)):
        expected = difference(ActiveForm(functional), variable, direction, [cut])
        assert fd.assemble(fd.derivative(functional, variable)).dat.inner(direction.dat) == pytest.approx(
            expected
        )
    by_real, by_shift = (
        fd.assemble(fd.derivative(functional, each)).dat.data_ro[0] for each in (real, shift)
    )
    assert by_shift == pytest.approx(2 * by_real)


@pytest.mark.parametrize(("dimension", "degree"), [(2, 1), (3, 1), (2, 2)])
@pytest.mark.parametrize("noise", [0, 1e-17])
def test_interface_on_mesh_facets_has_its_derivatives(dimension, degree, noise):
    """A plane that moves along its normal, against x² integrated by hand."""
    blob = Blob(dimension, degree)
    place = 3 / 7 if dimension == 2 else 1 / 3
    values = blob.phi.interpolate(blob.x[0] - place).dat.data
    on_plane = abs(values) < 1e-12
    values[on_plane] = noise * np.random.default_rng(1).normal(size=on_plane.sum())
    blob.cut.update()
    forwards = blob.direction.assign(-1)
    for measure, rate in ((blob.cut.negative.dx, place**2), (blob.cut.interface, 2 * place)):
        found = ActiveForm(fd.derivative(blob.x[0] ** 2 * measure, blob.phi, forwards)).assemble()
        assert found == pytest.approx(rate, rel=1e-6)


def test_newton_moves_the_interface_only_if_told_to():
    """The level lies a quarter above the mean height of what is below it."""
    y = (blob := Blob()).x[1]
    level = fd.Function(fd.FunctionSpace(blob.mesh, "R", 0), val=0.3)
    cut = Cut(y - level)
    residual = (y - level + 0.25) * fd.TestFunction(level.function_space()) * cut.negative.dx
    problem = fd.NonlinearVariationalProblem(residual, level.assign(0.4))
    cut.update()
    with pytest.raises(InputError, match="pre_function_callback"):
        fd.NonlinearVariationalSolver(problem).solve()
    options = {"mat_type": "matfree", "pc_type": "none", "snes_rtol": 1e-12}
    solver = fd.NonlinearVariationalSolver(
        problem, pre_function_callback=lambda _: cut.update(), solver_parameters=options
    )
    solver.solve()
    assert float(level) == pytest.approx(0.5) and solver.snes.getIterationNumber() < 7


def test_what_has_no_derivative_is_refused():
    blob = Blob()
    cut, phi, mixed = blob.cut, blob.phi, fd.Function(blob.space * blob.space)
    mixed.sub(0).assign(phi)
    steps = fd.Function(fd.FunctionSpace(blob.mesh, "DG", 0)).interpolate(phi)
    for message, form, variable in (
        ("second derivative", fd.derivative(1 * cut.interface, phi), phi),
        ("second derivative", fd.derivative(1 * cut.negative.dx, blob.x), phi),
        ("MeanCurvature", dot(MeanCurvature(cut).vector, grad(phi)) * cut.interface, phi),
        ("use split", 1 * Cut(mixed.sub(0)).negative.dx, mixed),
        ("continuous", 1 * Cut(steps).negative.dx, steps),
        ("sizes or normals", 1 * Cut(phi - fd.CellDiameter(blob.mesh)).negative.dx, blob.x),
    ):
        with pytest.raises(InputError, match=message):
            fd.derivative(form, variable)
