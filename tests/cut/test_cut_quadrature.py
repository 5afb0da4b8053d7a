"""Integrals on planar cuts, against convex polytopes that SciPy triangulates."""

from functools import cache
from itertools import product
from math import factorial

import firedrake as fd
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial import Delaunay

from firedrake_cutfem import ActiveForm, Cut, InputError, Sweep


def polynomial(x):
    return 1 + x[0] ** 3 - 2 * x[0] * x[1] ** 2 + x[len(x) - 1] ** 2 * (x[0] + x[1] ** 2)


def integrate_over_hull(points):
    """By collapsed Gauss rules on a triangulation of the convex hull, whatever its dimension."""
    points = np.unique(points.round(15), axis=0)
    _, widths, axes = np.linalg.svd(points - points[0])
    dimension = np.count_nonzero(widths > 1e-9)
    if dimension == 0:
        return 0, polynomial(points[0])
    flat = (points - points[0]) @ axes[:dimension].T
    simplices = [[flat.argmin(), flat.argmax()]] if dimension == 1 else Delaunay(flat).simplices
    nodes, weights = np.polynomial.legendre.leggauss(5)
    total = 0.0
    for simplex in simplices:
        volume = abs(np.linalg.det(flat[simplex[1:]] - flat[simplex[0]]))
        for index in product(range(5), repeat=dimension):
            s, point = (nodes[list(index)] + 1) / 2, points[simplex[0]]
            for k in range(dimension):
                point = (1 - s[k]) * points[simplex[k + 1]] + s[k] * point
            total += (
                volume * np.prod(weights[list(index)] / 2 * s ** np.arange(dimension)) * polynomial(point)
            )
    return dimension, total


def exact_integrals(normal, offset):
    """Over the negative side, the interface, and the negative part of the side x = 0 of the unit box."""
    d = len(normal)
    corners = np.array(list(product((0.0, 1.0), repeat=d)))
    values = corners @ normal - offset
    roots = [corners[i] for i in np.flatnonzero(values == 0)]
    for i, j in product(range(len(corners)), repeat=2):
        if abs(corners[i] - corners[j]).sum() == 1 and values[i] < 0 < values[j]:
            roots.append(corners[i] + values[i] / (values[i] - values[j]) * (corners[j] - corners[i]))
    roots = np.reshape(roots, (-1, d))
    solid = np.concatenate([corners[values < 0], roots])

    def measure(points, dimension):
        found, total = integrate_over_hull(points) if len(points) else (-1, 0.0)
        return total if found == dimension else 0.0

    return measure(solid, d), measure(roots, d - 1), measure(solid[solid[:, 0] == 0], d - 1)


@cache
def planar_cut(dimension):
    mesh = fd.UnitSquareMesh(4, 4) if dimension == 2 else fd.UnitCubeMesh(4, 4, 4)
    level_set = fd.Function(fd.FunctionSpace(mesh, "CG", 1)).assign(1)
    cut, f = Cut(level_set), polynomial(fd.SpatialCoordinate(mesh))
    forms = [
        f * cut.negative.dx,
        f * cut.interface,
        f * cut.negative.ds(1),
        f * cut.positive.dx,
        f * cut.positive.ds(1),
    ]
    return cut, forms, [ActiveForm(form) for form in forms]


def check_plane(normal, offset, plain=False):
    normal = np.array(normal, dtype=float)
    cut, forms, fast_forms = planar_cut(len(normal))
    cut.level_set.dat.data_wo[:] = cut.mesh.coordinates.dat.data_ro @ normal - offset
    cut.update()
    volume, area, side = exact_integrals(normal, offset)
    whole, _, whole_side = exact_integrals(0 * normal, 1.0)
    computed = [fd.assemble(form) for form in forms] if plain else [form.assemble() for form in fast_forms]
    assert computed == pytest.approx(
        [volume, area, side, whole - volume, whole_side - side], abs=1e-12, rel=0
    )


@pytest.mark.parametrize("dimension", [2, 3])
@settings(max_examples=25)
@given(seed=st.integers(0, 2**32 - 1))
def test_random_planes(dimension, seed):
    random = np.random.default_rng(seed)
    normal = random.normal(size=dimension)
    check_plane(normal, normal @ random.random(dimension))


DEGENERATE_PLANES = {
    "through a vertex": [((1, 0.375), 0.6875), ((1, 0.375, 0.3125), 0.84375)],
    "along edges": [((1, 1), 1), ((1, 2, 0), 1.5), ((1, -1), 0)],
    "on facets": [((0, 1), 0.5), ((0, -1), -0.5), ((0, 0, 1), 0.25), ((0, 1, -1), 0), ((0, 0, -1), -0.75)],
    "touching a corner": [((1, 1), 2), ((1, 1, 1), 0)],
    "no cut": [((1, 0), 5), ((1, 0), -5), ((1, 0, 0), 5), ((1, 0, 0), -5)],
    "sliver": [((0, 1), 0.5 + 1e-14), ((0, 0, 1), 0.5 - 1e-14)],
}


@pytest.mark.parametrize("plain", [False, True])
@pytest.mark.parametrize("kind", DEGENERATE_PLANES)
def test_degenerate_planes(kind, plain):
    for normal, offset in DEGENERATE_PLANES[kind]:
        check_plane(normal, offset, plain)


@pytest.mark.parallel(2)
def test_two_ranks_also_where_one_holds_no_interface():
    for planes in DEGENERATE_PLANES.values():
        for normal, offset in planes:
            check_plane(normal, offset)
    check_plane((1, 1), 0.1, plain=True)
    cut, *_ = planar_cut(2)
    assert not all(cut.mesh.comm.allgather(cut.cells.any()))


@pytest.mark.parametrize("dimension", [2, 3])
def test_normal_and_contact_line(dimension):
    normal = np.array([0.6, 0.8, 0.0][:dimension])
    check_plane(normal, 0.5)
    cut, *_ = planar_cut(dimension)
    area = fd.assemble(1 * cut.interface)
    assert [fd.assemble(each * cut.interface) / area for each in cut.normal] == pytest.approx(
        normal, abs=1e-13
    )
    y = fd.SpatialCoordinate(cut.mesh)[1]
    assert fd.assemble(y * cut.contact_line(1)) == pytest.approx(0.5 / 0.8, abs=1e-13)
    cell_volume = 4.0**-dimension / factorial(dimension)
    assert cut.interface_density.dat.data_ro.sum() * cell_volume == pytest.approx(area)


def test_nothing_is_compiled_when_the_interface_moves(monkeypatch):
    check_plane((0, 1), 5.0, plain=True)
    check_plane((0, 1), 5.0)
    monkeypatch.setattr("pyop2.compilation.make_so", None)
    monkeypatch.setattr("firedrake_cutfem.backend.libraries.Library", None)
    for plain in (True, False):
        check_plane((0.3, 1), 0.55, plain)


def test_a_sweep_covers_the_cells_that_the_interface_jumps_over():
    mesh = fd.UnitSquareMesh(10, 1)
    x, _ = fd.SpatialCoordinate(mesh)
    sweep = Sweep([Cut(x - 0.25), Cut(x - 0.65)])
    assert [each.cells.sum() for each in (sweep.negative, sweep, sweep.positive)] == [14, 10, 16]
    # The diagonals of the five swept boxes, and the sides between them or towards the active neighbour.
    assert fd.assemble(1 * sweep.negative.ghost_facets) == pytest.approx(5 * np.hypot(0.1, 1) + 5)


def test_bad_input_is_named():
    with pytest.raises(InputError, match="triangles"):
        Cut(fd.SpatialCoordinate(fd.UnitSquareMesh(2, 2, quadrilateral=True))[0])
    x = fd.SpatialCoordinate(fd.UnitSquareMesh(2, 2))
    with pytest.raises(InputError, match="scalar"):
        Cut(x)
    with pytest.raises(InputError, match="not finite"):
        Cut(fd.ln(x[0] - 0.5))
