"""Where two interfaces meet, and sweeps of joined regions."""

import firedrake as fd
import numpy as np
import pytest

from firedrake_cutfem import ActiveForm, Cut, InputError, Sweep


def box(dimension, cells):
    mesh = fd.UnitSquareMesh(cells, cells) if dimension == 2 else fd.UnitCubeMesh(cells, cells, cells)
    return mesh, fd.SpatialCoordinate(mesh)


class Planes:
    def __init__(self, x, degrees):
        self._normals = [fd.Constant(np.ones(len(x))) for _ in degrees]
        self._point = fd.Constant(np.zeros(len(x)))
        self.cuts = [Cut(fd.dot(x - self._point, n), k) for n, k in zip(self._normals, degrees, strict=True)]

    def move(self, point, normals):
        self._point.assign(point)
        for constant, normal, cut in zip(self._normals, normals, self.cuts, strict=True):
            constant.assign(normal)
            cut.update()


@pytest.mark.parametrize("degrees", [(1, 1), (1, 2), (3, 3)])
def test_two_lines_meet_once_also_on_edges_and_vertices(degrees):
    _, x = box(2, 10)
    planes, random = Planes(x, degrees), np.random.default_rng(1)
    point = planes.cuts[0].interface & planes.cuts[1].interface
    forms = [ActiveForm(f * point(degree=2)) for f in (1, x[0] * x[1])]
    aligned = np.array([[1.0, 0], [0, 1], [1, 1], [1, -1]])
    for trial in range(60):
        place = random.integers(3, 17, 2) / 20 if trial % 3 else random.uniform(0.1, 0.9, 2)
        normals = random.permutation(aligned)[:2] * random.choice([-1, 1], (2, 1))
        planes.move(place, normals if trial % 2 else random.normal(size=(2, 2)))
        assert [form.assemble() for form in forms] == pytest.approx([1, place.prod()], abs=1e-7)


@pytest.mark.parametrize("degrees", [(1, 1), (2, 2)])
def test_two_planes_meet_in_a_line_also_along_edges(degrees):
    _, x = box(3, 5)
    planes, random = Planes(x, (*degrees, 1)), np.random.default_rng(2)
    one, other, third = planes.cuts
    line = one.interface & other.interface
    forms = [ActiveForm(f) for f in (1 * line, x[2] ** 2 * line, 1 * (line & third.negative), 1 * line.ds)]
    aligned = np.array([[1.0, 0, 0], [0, 1, 0], [1, 1, 0], [1, -1, 0]])
    for trial in range(30):
        place = random.integers(2, 9, 3) / 10 if trial % 3 else random.uniform(0.2, 0.8, 3)
        normals = random.permutation(aligned)[:2] if trial % 2 else random.normal(size=(2, 3)) * [1, 1, 0]
        planes.move(place, [*normals, [0.3, 0.1, 1]])
        assert [form.assemble() for form in forms] == pytest.approx([1, 1 / 3, place[2], 2], abs=1e-6)


@pytest.mark.parametrize(("degree", "tolerance"), [(1, 3e-2), (2, 1e-7)])
def test_two_spheres_meet_in_a_circle(degree, tolerance):
    _, x = box(3, 10)
    centres = [fd.as_vector([0.5, 0.5, z]) for z in (0.35, 0.65)]
    a, b = (Cut(fd.dot(x - centre, x - centre) - 0.34**2, degree) for centre in centres)
    length = 2 * np.pi * np.sqrt(0.34**2 - 0.15**2)
    assert fd.assemble(1 * (a.interface & b.interface)) == pytest.approx(length, rel=tolerance)
    assert fd.assemble(x[2] * (b.interface & a.interface)) == pytest.approx(length / 2, rel=tolerance)


def test_a_meeting_has_a_derivative():
    mesh, x = box(2, 7)
    space = fd.FunctionSpace(mesh, "CG", 1)
    level_set = fd.Function(space).interpolate(x[0] - 0.33)
    point = Cut(level_set).interface & Cut(x[1] - 0.2 - x[0] / 2).interface
    raised = fd.derivative(x[1] * point(degree=1), level_set, fd.Function(space).assign(1))
    assert fd.assemble(raised) == pytest.approx(-0.5, rel=1e-6)


def test_sweeps_are_joined_time_by_time():
    mesh = fd.UnitSquareMesh(10, 1)
    x, shift = fd.SpatialCoordinate(mesh)[0], fd.Constant(0.0)
    left, right = [Cut(x - 0.15), Cut(x - 0.65 - shift)], [Cut(x - 0.35), Cut(x - 0.85)]
    slab = Sweep(left).positive & Sweep(right).negative
    # The columns between the two places are in each side's sweep, but at no time in both.
    assert (slab.cells.sum(), slab.stabilised.sum()) == (12, 12)
    assert (Cut(x - 0.55).negative & slab).cells.sum() == 6
    shift.assign(0.1), left[1].update()
    assert slab.cells.sum() == 10
    with pytest.raises(InputError, match="same number of cuts"):
        slab | Sweep(left[:1]).negative
