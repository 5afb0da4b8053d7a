"""Level sets from STL files."""

import firedrake as fd
import numpy as np
import pytest
from scipy.spatial import ConvexHull

from firedrake_cutfem import ActiveForm, Case, Cut, InputError, level_set_from_stl
from firedrake_cutfem.surfaces import Surface
from verification.cases import EXAMPLES
from verification.surfaces import cube, hull, sphere, write_stl

POINTS = np.random.default_rng(0).uniform(-0.2, 1.2, (2000, 3))
LATTICE = np.indices((9, 9, 9)).reshape(3, -1).T / 8


def to_cube(points, low, high):
    beyond = abs(points - (low + high) / 2) - (high - low) / 2
    return np.linalg.norm(beyond.clip(0), axis=1) + beyond.max(axis=1).clip(max=0)


@pytest.mark.parametrize("is_binary", [False, True])
@pytest.mark.parametrize("unit", [1e-6, 1, 1e4])
def test_distance_to_a_cube(tmp_path, is_binary, unit):
    """The lattice has points on its faces, its edges and their continuations."""
    surface = Surface(write_stl(tmp_path / "cube.stl", unit * cube(0.25, 0.75), is_binary))
    points = np.vstack([POINTS, LATTICE])
    assert surface.signed_distance(unit * points) / unit == pytest.approx(
        to_cube(points, 0.25, 0.75), abs=1e-6
    )


@pytest.mark.parametrize("seed", range(5))
def test_inside_of_sharp_shapes_whatever_their_normals(tmp_path, seed):
    random = np.random.default_rng(seed)
    corners = random.uniform(0, 1, (6, 3)) * [1, 1, 0.3]
    triangles = random.permuted(np.tile(np.arange(3), (len(hull(corners)), 1)), axis=1)
    triangles = np.take_along_axis(hull(corners), triangles[..., None], axis=1)
    # Corners that differ in their last digit, a triangle twice, and one without an area.
    triangles = np.vstack(
        [triangles + 1e-7 * random.normal(size=triangles.shape), triangles[:1], triangles[:1, [0, 0, 1]]]
    )
    planes, points = ConvexHull(corners).equations, POINTS * [1, 1, 0.3]
    heights = (points @ planes[:, :3].T + planes[:, 3]).max(axis=1)
    found = Surface(write_stl(tmp_path / "shape.stl", triangles)).signed_distance(points)
    assert (heights < 0).any() and found.clip(max=0) == pytest.approx(heights.clip(max=0), abs=1e-6)


def test_shells_that_overlap_are_joined_and_one_within_is_a_cavity(tmp_path):
    shells = cube(0, 0.7), cube(0.1, 0.4), cube(0.2, 0.3), cube(0.6, 1)
    found = Surface(write_stl(tmp_path / "shells.stl", np.vstack(shells))).signed_distance(POINTS)
    outer, cavity, core, other = (to_cube(POINTS, shell.min(), shell.max()) for shell in shells)
    assert found == pytest.approx(np.minimum(np.maximum(np.minimum(outer, other), -cavity), core), abs=1e-6)


def test_quirks_of_other_writers(tmp_path):
    path = tmp_path / "cube.stl"
    text, binary = (write_stl(path, cube(0.25, 0.75), is_binary).read_bytes() for is_binary in (False, True))
    quirks = text.upper(), text.replace(b"endsolid a", b""), text.replace(b".", b","), binary + b"\0\n"
    for contents in (*quirks, *(text.decode().encode(each) for each in ("utf-8-sig", "utf-16"))):
        path.write_bytes(contents)
        assert Surface(path).signed_distance(POINTS) == pytest.approx(to_cube(POINTS, 0.25, 0.75), abs=1e-6)


def test_bad_files_are_named(tmp_path):
    whole = write_stl(tmp_path / "whole.stl", cube(0, 1), is_binary=True).read_bytes()
    for name, data in (("empty", b""), ("text", b"hello\n" * 30), ("short", whole[:-60])):
        (tmp_path / f"{name}.stl").write_bytes(data)
    write_stl(tmp_path / "open.stl", cube(0, 1)[1:])
    write_stl(tmp_path / "none.stl", cube(0, 1)[:0])
    write_stl(tmp_path / "flat.stl", 0 * cube(0, 1))
    messages = {"open": "not closed: 3 edges", "missing": "cannot read", "short": "truncated"}
    for name in ("empty", "text", "none", "flat", *messages):
        with pytest.raises(InputError, match=messages.get(name, "no triangles")):
            Surface(tmp_path / f"{name}.stl")
    with pytest.raises(InputError, match="3D mesh"):
        level_set_from_stl(tmp_path / "whole.stl", fd.FunctionSpace(fd.UnitSquareMesh(1, 1), "CG", 1))


@pytest.mark.parallel(2)
def test_sphere_has_the_volume_of_its_facets(tmp_path):
    triangles = sphere(np.full(3, 0.5), 0.35)
    space = fd.FunctionSpace(fd.UnitCubeMesh(8, 8, 8), "CG", 2)
    cut = Cut(level_set_from_stl(write_stl(tmp_path / "sphere.stl", triangles), space), 2)
    faceted, smooth = ConvexHull(triangles.reshape(-1, 3)).volume, 4 / 3 * np.pi * 0.35**3
    assert abs(ActiveForm(1 * cut.negative.dx).assemble() - faceted) < 0.1 * (smooth - faceted)


def test_surface_in_a_case(tmp_path):
    write_stl(stl := tmp_path / "drop.stl", sphere(np.full(3, 0.5), 0.25))
    text = (EXAMPLES / "bubble_3d_fast.toml").read_text()
    inside = next(line for line in text.splitlines() if line.startswith("inside"))
    (path := tmp_path / "case.toml").write_text(text.replace(inside, 'surface = "drop.stl"'))
    case = Case(path)
    (tmp_path / "again").mkdir()
    (again := tmp_path / "again" / "case.toml").write_text(case.to_toml())
    assert Case(again).identity() == case.identity()
    x = fd.SpatialCoordinate(case.problem.mesh)
    assert (
        fd.assemble(
            (case.problem.level_set(x, 0) - 0.25 + fd.sqrt(sum((each - 0.5) ** 2 for each in x))) ** 2 * fd.dx
        )
        < 1e-6
    )

    write_stl(stl, sphere(np.full(3, 500), 250))
    assert Case(path).identity() != case.identity()
    for message, overrides in (
        ("no units", []),
        ("either 'inside'", ["interface.inside=x < 1"]),
        ("interface.surface: cannot read", ["interface.surface=other.stl"]),
    ):
        with pytest.raises(InputError, match=message):
            _ = Case(path, overrides).problem


@pytest.mark.parametrize("adapt", [[], ["adapt.levels=1"]])
def test_bubble_from_a_surface_rises_like_the_sphere(tmp_path, adapt):
    stl = write_stl(tmp_path / "drop.stl", sphere(np.full(3, 0.5), 0.25, 8000), is_binary=True)
    common, rows = ["method.elements=p1-iso-p2", "mesh.cells=[3, 3, 12]", *adapt], []
    for shape in ([], [f"interface={{surface = '{stl}', surface_tension = 24.5}}"]):
        rows += list(Case(EXAMPLES / "bubble_3d_fast.toml", common + shape).simulation().run(0.1, 0.05))[-1:]
    for name, tolerance in (("volume", 2e-3), ("velocity_z", 5e-3)):
        assert rows[1][name] == pytest.approx(rows[0][name], rel=tolerance)
