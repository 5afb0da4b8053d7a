from functools import cache

import firedrake as fd
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from firedrake_cutfem import ActiveForm, Cut

RADIUS = 0.31


def unit_box(dimension, cells):
    return fd.UnitSquareMesh(cells, cells) if dimension == 2 else fd.UnitCubeMesh(cells, cells, cells)


def ball_errors(dimension, cells, degree):
    """The root mean square over some positions, because the errors of one can cancel by luck."""
    mesh, centre = unit_box(dimension, cells), fd.Constant(np.zeros(dimension))
    offset = fd.SpatialCoordinate(mesh) - centre
    cut = Cut(fd.sqrt(fd.dot(offset, offset)) - RADIUS, degree)
    forms = [ActiveForm(1 * each) for each in (cut.negative.dx, cut.interface)]
    area, errors = 2 * np.pi * RADIUS if dimension == 2 else 4 * np.pi * RADIUS**2, []
    for position in np.random.default_rng(0).uniform(0.4, 0.6, (8 if dimension == 2 else 2, dimension)):
        centre.assign(position)
        cut.update()
        errors.append(np.array([form.assemble() for form in forms]) / [area * RADIUS / dimension, area] - 1)
    return np.sqrt(np.mean(np.square(errors), axis=0))


@pytest.mark.parametrize(("dimension", "degree"), [(2, 2), (2, 3), (3, 2), (3, 3)])
def test_volume_and_area_of_a_ball_converge_at_order_three_or_better(dimension, degree):
    meshes = [8, 16, 32, 64] if dimension == 2 else [6, 12, 24]
    errors = np.array([ball_errors(dimension, cells, degree) for cells in meshes])
    assert (-np.polyfit(np.log(meshes), np.log(errors), 1)[0] >= 3).all()


@cache
def flux_balance(dimension):
    """The divergence theorem for a vector field on the negative side, which fails at any gap."""
    mesh = unit_box(dimension, 4)
    cut = Cut(fd.Function(fd.FunctionSpace(mesh, "CG", 2)), 2)
    x = fd.SpatialCoordinate(mesh)
    volume = 1 * cut.negative.dx
    balance = (
        dimension * volume
        - fd.dot(x, cut.normal) * cut.interface(degree=4)
        - fd.dot(x, fd.FacetNormal(mesh)) * cut.negative.ds
    )
    return cut, [ActiveForm(form) for form in (volume, 1 * cut.positive.dx, 1 * cut.interface, balance)]


def measure(dimension, level_set):
    cut, forms = flux_balance(dimension)
    cut.level_set.interpolate(level_set(fd.SpatialCoordinate(cut.mesh)))
    cut.update()
    return [form.assemble() for form in forms]


@pytest.mark.parametrize("dimension", [2, 3])
@settings(max_examples=20)
@given(seed=st.integers(0, 2**32 - 1))
def test_balls_of_any_size_and_position_have_no_gaps(dimension, seed):
    """The level set is exact here, and some balls are smaller than a cell."""
    random = np.random.default_rng(seed)
    radius = random.uniform(0.03, 0.45)
    centre, square = fd.Constant(random.uniform(radius, 1 - radius, dimension)), fd.Constant(radius**2)
    inside, outside, area, _ = measure(dimension, lambda x: fd.dot(x - centre, x - centre) - square)
    exact = 2 * np.pi * radius if dimension == 2 else 4 * np.pi * radius**2
    assert inside + outside == pytest.approx(1, abs=1e-12)
    assert [area, inside] == pytest.approx(
        [exact, exact * radius / dimension], rel=1e-6 if dimension == 2 else 1e-4
    )


def check_planes_on_facets(dimension):
    for sign in (1, -1):
        inside, _, area, balance = measure(
            dimension, lambda x, s=sign: fd.Constant(s / 3) * (x[1] + x[0] - 0.25) - fd.Constant(s / 3) * x[0]
        )
        assert [inside, area, balance] == pytest.approx([0.5 - sign / 4, 1, 0], abs=1e-11)


@pytest.mark.parametrize("dimension", [2, 3])
def test_an_interface_on_mesh_facets_counts_once(dimension):
    check_planes_on_facets(dimension)


@pytest.mark.parallel(2)
def test_two_ranks():
    check_planes_on_facets(3)
    assert ball_errors(2, 16, 3).max() < 1e-5


def test_crossing_interfaces_fall_back_to_planar_pieces():
    """No direction is monotone at the saddle point."""
    inside, outside, area, _ = measure(2, lambda x: (x[0] - 0.41) * (x[1] - 0.57))
    assert [inside, outside, area] == pytest.approx(
        [0.41 * 0.43 + 0.59 * 0.57, 0.41 * 0.57 + 0.59 * 0.43, 2], rel=5e-3
    )
