"""The fast path against Firedrake's own assembly, and cut problems with Firedrake's own solvers."""

import firedrake as fd
import numpy as np
import pytest
from firedrake import dot, grad, inner

from firedrake_cutfem import ActiveForm, ActiveUnknowns, Cut
from firedrake_cutfem.cut.assembly.forms import Term, assemble_matrix, assemble_vector
from firedrake_cutfem.cut.geometry.refinement import CoarseRegion, Refinement


def ball(mesh, centre):
    offset = fd.SpatialCoordinate(mesh) - centre
    return dot(offset, offset) - 0.4**2


def random_function(space, seed):
    function = fd.Function(space)
    for part in function.subfunctions:
        part.dat.data_wo[:] = np.random.default_rng(seed).normal(size=part.dat.data_ro.shape)
    return function


def compare_paths(dimension):
    mesh = fd.UnitSquareMesh(7, 7) if dimension == 2 else fd.UnitCubeMesh(4, 4, 4)
    centre = fd.Constant([0.3, 0.5, 0.5][:dimension])
    cut = Cut(ball(mesh, centre))
    space = fd.VectorFunctionSpace(mesh, "CG", 1) * fd.FunctionSpace(mesh, "CG", 4 - dimension)
    state = random_function(space, 0)
    (u, p), (v, q) = fd.split(state), fd.TestFunctions(space)
    inside, outside, n = cut.negative, cut.positive, cut.normal
    residual = (
        (inner(grad(u), grad(v)) + dot(dot(grad(u), u), v)) * inside.dx
        + dot(grad(p), grad(q)) * outside.dx
        + (p * dot(v, n) + fd.Constant(3.0) * dot(u, n) * q) * cut.interface
        + dot(u, v) * inside.ds(1)
        + inside.ghost_penalty(u, v)
        + outside.ghost_penalty(p, q)
    )
    jacobian = fd.derivative(residual, state)
    unknowns = ActiveUnknowns(space, [inside, outside])
    fast_residual, fast_jacobian = ActiveForm(residual), ActiveForm(jacobian)
    for position in (0.3, 0.55):
        centre.assign([position, 0.5, 0.5][:dimension])
        cut.update()
        unknowns.update()
        assert unknowns.size < space.dim()
        direction = unknowns.to_function(unknowns.to_vector(random_function(space, 1)), fd.Function(space))
        image = fast_jacobian.assemble(unknowns) @ unknowns.to_vector(direction)
        nest = assemble_matrix(unknowns, [Term(fast_jacobian)], [(0,), (1,)])
        blockwise = unknowns.create_vector()
        nest.mult(unknowns.to_vector(direction), blockwise)
        for fast, plain in (
            (fast_residual.assemble(unknowns), residual),
            (image, fd.action(jacobian, direction)),
            (blockwise, fd.action(jacobian, direction)),
        ):
            computed = unknowns.to_function(fast, fd.Function(space))
            for mine, theirs in zip(computed.dat.data_ro, fd.assemble(plain).dat.data_ro, strict=True):
                assert mine == pytest.approx(theirs, abs=1e-12 * fast.norm(), rel=0)


@pytest.mark.parametrize("dimension", [2, 3])
def test_fast_path_equals_plain_path(dimension):
    compare_paths(dimension)


@pytest.mark.parallel(3)
def test_fast_path_equals_plain_path_on_three_ranks():
    compare_paths(2)
    compare_paths(3)


def test_terms_within_complementary_cells_add_up_to_the_whole():
    mesh = fd.UnitSquareMesh(7, 7)
    side, space = Cut(ball(mesh, fd.Constant([0.3, 0.5]))).negative, fd.FunctionSpace(mesh, "CG", 1)
    u, v, unknowns = random_function(space, 0), fd.TestFunction(space), ActiveUnknowns(space, side)
    some = np.random.default_rng(0).random(mesh.num_cells()) < 0.5
    for residual in (u * v * side.dx, u * v * side.ds(1), side.ghost_penalty(u, v)):
        vector, matrix = ActiveForm(residual), ActiveForm(fd.derivative(residual, u))
        parts = [assemble_vector(unknowns, [Term(vector, within=cells)]) for cells in (some, ~some)]
        assert min(part.norm() for part in parts) > 0
        assert (parts[0] + parts[1]).array == pytest.approx(vector.assemble(unknowns).array, abs=1e-13)
        image = assemble_matrix(unknowns, [Term(matrix, within=some)]) @ unknowns.to_vector(u)
        assert image.array == pytest.approx(parts[0].array, abs=1e-13)


def test_a_matrix_follows_its_cut_while_the_unknowns_stay():
    mesh, edge = fd.UnitSquareMesh(7, 7), fd.Constant(0.0)
    x, space = fd.SpatialCoordinate(mesh)[0], fd.FunctionSpace(mesh, "CG", 1)
    cut, everywhere = Cut(x - edge), ActiveUnknowns(space, Cut(x - 2).negative)
    mass = ActiveForm(fd.TrialFunction(space) * fd.TestFunction(space) * cut.negative.dx)
    for area in (0.3, 0.32, 0.9):
        edge.assign(area), cut.update()
        matrix = mass.assemble(everywhere)
        assert matrix.getRowSum().sum() == pytest.approx(area)
        assert matrix.isSymmetric(1e-14)


def check_coarse_subspace(coarse):
    coarse.coordinates.dat.data[:] **= 1.3
    refinement = Refinement(coarse)
    results = []
    for mesh in (coarse, refinement.mesh):
        x, space = fd.SpatialCoordinate(mesh), fd.FunctionSpace(mesh, "CG", 1)
        side = Cut(x[0] + 0.4 * x[1] - 0.61).negative
        region = side if mesh is coarse else CoarseRegion(refinement, side)
        p, q = fd.TrialFunction(space), fd.TestFunction(space)
        jumps = fd.jump(grad(p), fd.FacetNormal(mesh)) * fd.jump(grad(q), fd.FacetNormal(mesh))
        matrix = ActiveForm(p * q * side.dx + 1e-3 * jumps * region.ghost_facets).assemble(
            ActiveUnknowns(space, region)
        )
        results.append((matrix.size[0], matrix.norm(), matrix.getDiagonal().sum()))
    assert results[1] == pytest.approx(results[0], rel=1e-11)


@pytest.mark.parametrize(
    "_", [None, pytest.param(None, marks=pytest.mark.parallel(2))], ids=["serial", "parallel"]
)
def test_coarse_subspace_of_a_refined_mesh_equals_the_coarse_space(_):
    check_coarse_subspace(fd.UnitSquareMesh(5, 5))
    check_coarse_subspace(fd.UnitCubeMesh(3, 3, 3))


def test_nonlinear_interface_problem_with_fieldsplit():
    """A piecewise linear solution lies in the doubled space, so it is found exactly."""
    mesh = fd.UnitSquareMesh(6, 6)
    x, _ = fd.SpatialCoordinate(mesh)
    cut, scalar = Cut(x - 0.43), fd.FunctionSpace(mesh, "CG", 1)
    space = scalar * scalar
    state, n = fd.Function(space), cut.normal
    u, v = fd.split(state), fd.TestFunctions(space)
    sides, conductivities, exact = (cut.negative, cut.positive), (1, 10), (x - 0.43, (x - 0.43) / 10)
    residual = (100 * (u[0] - u[1]) - dot(grad(u[0]), n)) * (v[0] - v[1]) * cut.interface
    for side, k, u_i, v_i, g in zip(sides, conductivities, u, v, exact, strict=True):
        residual += (k * dot(grad(u_i), grad(v_i)) + (u_i**3 - g**3) * v_i) * side.dx + side.ghost_penalty(
            u_i, v_i
        )
        residual += (100 * k * (u_i - g) - k * dot(grad(u_i), fd.FacetNormal(mesh))) * v_i * side.ds
    conditions = [side.deactivate(space.sub(i)) for i, side in enumerate(sides)]
    options = {"pc_type": "fieldsplit", "ksp_type": "gmres", "ksp_rtol": 1e-12, "snes_rtol": 1e-13}
    fd.solve(residual == 0, state, bcs=conditions, solver_parameters=options)
    assert (
        sum(fd.assemble((u_i - g) ** 2 * side.dx) for u_i, g, side in zip(u, exact, sides, strict=True))
        < 1e-20
    )


@pytest.mark.parametrize("degree", [1, 3])
def test_weights_that_wait_are_ready_for_the_fast_path_and_after_catching_up(degree):
    mesh, centre = fd.UnitSquareMesh(12, 12), fd.Constant((0.5, 0.5))
    cut = Cut(ball(mesh, centre), degree)
    x = fd.SpatialCoordinate(mesh)[0]
    moment, surface_moment = ActiveForm(x * cut.negative.dx), x * cut.interface
    centre.assign((0.45, 0.5))
    cut.update_cells()
    assert moment.assemble() == pytest.approx(0.45 * np.pi * 0.4**2, rel=0.02)
    cut.catch_up()
    assert fd.assemble(surface_moment) == pytest.approx(0.45 * 2 * np.pi * 0.4, rel=0.02)
