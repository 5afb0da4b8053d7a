"""Intersections and unions of sides, parts of interfaces, and the measure of interior facets."""

import gc
import operator
from itertools import combinations, product
from math import acos, pi, sqrt

import firedrake as fd
import numpy as np
import pytest
from firedrake import dot
from scipy.spatial import Delaunay

from firedrake_cutfem import ActiveForm, ActiveUnknowns, Cut, InputError
from firedrake_cutfem.cut.mesh import simplex

FORMULAS = (
    lambda a, b, c: a & b,
    lambda a, b, c: a | b,
    lambda a, b, c: a & b & c,
    lambda a, b, c: a | b | c,
    lambda a, b, c: (a | b) & c,
)


def box(dimension, cells):
    return fd.UnitSquareMesh(cells, cells) if dimension == 2 else fd.UnitCubeMesh(cells, cells, cells)


def cubic(x):
    return 1 + x[0] * x[len(x) - 1] ** 2 - 2 * x[1] ** 2 + x[0]


def over_polytope(planes):
    """The integral of `cubic` over the part of the unit box where each plane's n·x - c is negative."""
    dimension = planes.shape[1] - 1
    walls = np.column_stack(
        [np.vstack([np.eye(dimension), -np.eye(dimension)]), np.repeat([1, 0], dimension)]
    )
    planes = np.vstack([planes, walls])
    systems = [
        each
        for each in map(np.array, combinations(planes, dimension))
        if abs(np.linalg.det(each[:, :-1])) > 1e-9
    ]
    points = np.array([np.linalg.solve(system[:, :-1], system[:, -1]) for system in systems])
    points = points[(points @ planes[:, :-1].T < planes[:, -1] + 1e-13).all(axis=1)]
    if len(points) == 0 or np.linalg.matrix_rank(points - points[0], 1e-9) < dimension:
        return 0.0
    corners = points[Delaunay(points).simplices]
    places, weights = simplex.quadrature(dimension, 3)
    volumes = abs(np.linalg.det(corners[:, 1:] - corners[:, :1])) / (2 if dimension == 2 else 6)
    return volumes @ cubic(np.einsum("qv,cvk->kcq", places, corners)) @ weights


def random_planes(random, dimension, kind):
    """Anywhere, or through vertices of a mesh of three cells, or along its edges and facets, often twice."""
    if kind == 0:
        normals, points = random.normal(size=(3, dimension)), random.uniform(0.2, 0.8, (3, dimension))
    else:
        points = random.integers(1, 3, (3, dimension)) / 3
        normals = random.normal(size=(3, dimension)) if kind == 1 else random.integers(-1, 2, (3, dimension))
        normals[~normals.any(axis=1), 0] = 1
    return np.column_stack([normals, (normals * points).sum(axis=1)])


class HalfSpaces:
    def __init__(self, dimension, degrees):
        self.mesh = box(dimension, 3)
        self.x, self.planes = fd.SpatialCoordinate(self.mesh), fd.Constant(np.ones((3, dimension + 1)))
        self.cuts = [
            Cut(
                sum(self.planes[k, i] * self.x[i] for i in range(dimension)) - self.planes[k, dimension],
                degree,
            )
            for k, degree in enumerate(degrees)
        ]

    def move(self, planes):
        self.planes.assign(planes)
        for cut in self.cuts:
            cut.update()


@pytest.mark.parametrize(
    ("dimension", "degrees"),
    [
        (2, (1, 1, 1)),
        (3, (1, 1, 1)),
        (2, (2, 1, 3)),
        (3, (2, 2, 2)),
        pytest.param(3, (1, 2, 1), marks=pytest.mark.parallel(2)),
    ],
)
def test_polynomials_over_half_spaces(dimension, degrees):
    halves, random = HalfSpaces(dimension, degrees), np.random.default_rng(dimension)
    regions = [formula(*(cut.negative for cut in halves.cuts)) for formula in FORMULAS]
    forms = [ActiveForm(cubic(halves.x) * region.dx) for region in regions]
    for trial in range(18):
        halves.move(planes := random_planes(random, dimension, trial % 3))
        pieces = {
            inside: over_polytope(planes * np.where(inside, 1, -1)[:, None])
            for inside in product((True, False), repeat=3)
        }
        expected = [
            sum(value for inside, value in pieces.items() if formula(*inside)) for formula in FORMULAS
        ]
        assert [form.assemble() for form in forms] == pytest.approx(expected, abs=1e-12)


def divergence_defects(side, walls, x):
    """In each cell, for a cubic field. `walls` pairs the parts of its boundary with their outward normals."""
    mesh = side.mesh
    field, n = fd.as_vector([cubic(x) + k * x[k] for k in range(len(x))]), fd.FacetNormal(mesh)
    q = fd.TestFunction(fd.FunctionSpace(mesh, "DG", 0))
    return (
        fd.div(field) * q * side.dx(degree=3)
        - dot(field, n) * q * side.ds
        - fd.jump(q * field, n) * side.dS
        - sum(dot(field, normal) * q * wall(degree=3) for wall, normal in walls)
    )


@pytest.mark.parametrize("dimension", [2, 3, pytest.param(3, marks=pytest.mark.parallel(2))])
def test_divergence_theorem_holds_cell_by_cell(dimension):
    halves, random = HalfSpaces(dimension, (1, 1, 1)), np.random.default_rng(7)
    a, b, c = halves.cuts
    side = (a.negative | b.positive) & c.negative
    walls = [
        (a.interface & b.negative & c.negative, a.normal),
        (b.interface & a.positive & c.negative, -b.normal),
        ((a.negative | b.positive) & c.interface, c.normal),
    ]
    forms = [
        divergence_defects(side, walls, halves.x),
        divergence_defects(a.positive, [(a.interface, -a.normal)], halves.x),
    ]
    everywhere = ActiveUnknowns(forms[0].arguments()[0].function_space(), a.negative | a.positive)
    fast = [ActiveForm(form) for form in forms]
    for trial in range(30):
        halves.move(random_planes(random, dimension, trial % 3))
        assert max(each.assemble(everywhere).norm() for each in fast) < 1e-13
    assert fd.assemble(forms[0]).dat.norm < 1e-13


def two_balls(dimension, degrees, cells=6):
    mesh = box(dimension, cells)
    x, middle = fd.SpatialCoordinate(mesh), np.array([0.49, 0.51, 0.503][:dimension])
    offset = 0.15 * np.array([0.8, 0.6] if dimension == 2 else [0.8, 0.36, 0.48])
    places = (x - fd.Constant(middle + sign * offset) for sign in (1, -1))
    return x, *(
        Cut(dot(place, place) - 0.3**2, degree) for place, degree in zip(places, degrees, strict=True)
    )


@pytest.mark.parametrize(("dimension", "degrees", "tolerance"), [(2, (2, 3), 1e-8), (3, (2, 2), 2e-5)])
def test_lens_of_two_balls(dimension, degrees, tolerance):
    """The interpolants are exact, so any error is the quadrature's. A missed edge would cost 1e-3."""
    _, a, b = two_balls(dimension, degrees)
    angle = acos(0.5)
    volume = 0.3**2 * (2 * angle - sqrt(3) / 2) if dimension == 2 else 2 * pi * 0.15**2 * (0.3 - 0.05)
    cap = 2 * 0.3 * angle if dimension == 2 else 2 * pi * 0.3 * 0.15
    measures = (a.negative & b.negative).dx, a.interface & b.negative, a.negative & b.interface
    found = [ActiveForm(1 * measure(degree=3)).assemble() for measure in measures]
    assert found == pytest.approx([volume, cap, cap], rel=tolerance)


def test_divergence_theorem_holds_for_curved_cuts():
    x, a, b = two_balls(2, (2, 2), cells=12)
    walls = [(a.interface & b.positive, a.normal), (b.interface & a.positive, b.normal)]
    # The normal is no polynomial.
    walls = [(lambda degree, wall=wall: wall(degree=8), normal) for wall, normal in walls]
    assert fd.assemble(divergence_defects(a.negative | b.negative, walls, x)).dat.norm < 1e-8


def test_active_cells_are_those_that_a_region_enters():
    x, y = fd.SpatialCoordinate(mesh := box(2, 5))
    # A wedge whose two cuts share many cells before its tip.
    a, b = Cut(y - 0.53 - 0.1 * (x - 0.5)), Cut(0.53 - 0.1 * (x - 0.5) - y)
    q = fd.TestFunction(fd.FunctionSpace(mesh, "DG", 0))
    for region, measure in (
        (wedge := a.negative & b.negative, wedge.dx),
        (edge := a.interface & b.negative, edge),
    ):
        assert np.array_equal(region.cells, fd.assemble(q * measure).dat.data_ro > 0)
        assert region.cells.sum() < (a.cells & b.cells).sum()


def test_sums_of_measures():
    x, y = fd.SpatialCoordinate(mesh := box(2, 4))
    cut = Cut(x - 0.3)
    left, right = cut.negative, cut.positive
    assert fd.assemble(y * (left.dx + right.dx)) == pytest.approx(0.5)
    assert fd.assemble(1 * (fd.ds(2, domain=mesh) + left.ds(3) + cut.interface)) == pytest.approx(2.3)
    assert ActiveForm(y**2 * sum([cut.interface, left.ds])(degree=2)).assemble() == pytest.approx(2 / 3 + 0.3)


def test_dropped_regions_are_not_updated():
    x, y = fd.SpatialCoordinate(box(2, 2))
    a, updates = Cut(x - 0.3), []
    region = a.negative & Cut(y - 0.3).negative
    region.update = lambda: updates.append(1)
    a.update()
    del region
    gc.collect()
    a.update()
    assert updates == [1]


def test_misuse_is_named():
    x, y = fd.SpatialCoordinate(box(2, 2))
    a, b, elsewhere = Cut(x - 0.3), Cut(y - 0.3), Cut(fd.SpatialCoordinate(box(2, 2))[0])
    for message, one, operation, other in (
        ("add their measures", a.interface, operator.or_, b.interface),
        ("at most two", a.interface & b.interface, operator.and_, Cut(x + y - 1).interface),
        ("add their measures", a.interface, operator.or_, b.negative),
        ("not a Form", x * a.interface, operator.and_, b.negative),
        ("another mesh", a.negative, operator.or_, elsewhere.negative),
    ):
        with pytest.raises(InputError, match=message):
            operation(one, other)
    with pytest.raises(InputError, match="more than 8"):
        region = a.negative
        for k in range(8):
            region &= Cut(x + k * y / 100 - 0.3).negative
