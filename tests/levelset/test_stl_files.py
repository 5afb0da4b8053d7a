"""STL files as CAD programs write them."""

from itertools import product

import firedrake as fd
import numpy as np
import pytest
from commands import FAULTS, launch
from scipy.spatial.transform import Rotation

from firedrake_cutfem import Case, InputError, level_set_from_stl
from firedrake_cutfem.cli import main
from firedrake_cutfem.surfaces import Surface, stl, surface
from verification.surfaces import brick, sphere, write_stl

WHOLE = brick([0.2] * 3, [0.8] * 3)
POINTS = np.random.default_rng(0).uniform(0, 1, (500, 3))


def to_boxes(points, boxes):
    """The distance to the nearest of the boxes [box, (low, high), direction]; zero within them."""
    return np.linalg.norm(points[:, None] - points[:, None].clip(boxes[:, 0], boxes[:, 1]), axis=2).min(
        axis=1
    )


def to_voxels(points, is_solid):
    """The signed distance to the solid voxels of a grid of unit cubes from the origin."""
    padded = np.pad(is_solid, 1)
    solid, empty = (np.argwhere(each)[:, None] + [[-1], [0]] for each in (padded, ~padded))
    return to_boxes(points, solid) - to_boxes(points, empty)


def assert_is_the_brick(path, offset=0.0):
    expected = to_voxels((POINTS - 0.2) / 0.6, np.ones((1, 1, 1), dtype=bool)) * 0.6
    assert Surface(path).signed_distance(POINTS + offset) == pytest.approx(expected, abs=1e-6)


def random_boxes(random):
    """With corners on a small grid, so that most touch or overlap. None lies strictly within another."""
    while True:
        boxes = np.sort(
            [[random.choice(5, 2, replace=False) for _ in "xyz"] for _ in range(random.integers(2, 7))]
        )
        low, high = boxes[..., 0], boxes[..., 1]
        if not ((low[:, None] < low) & (high < high[:, None])).all(axis=2).any():
            return low, high


@pytest.mark.parametrize("writing", ["text", "turned", "any facing", "shuffled"])
def test_unions_of_boxes_that_touch_and_overlap(tmp_path, writing):
    lattice = np.array(list(product(np.arange(-0.5, 5, 0.5), repeat=3)))
    for seed in range(40):
        random, is_solid = np.random.default_rng(seed), np.zeros((4, 4, 4), dtype=bool)
        boxes = list(zip(*random_boxes(random), strict=True))
        for low, high in boxes:
            is_solid[tuple(map(slice, low, high))] = True
        triangles = np.vstack([brick(*box, diagonals=random.integers(2, size=6)) for box in boxes])
        if writing == "any facing":
            triangles = np.where(random.random((len(triangles), 1, 1)) < 0.5, triangles, triangles[:, ::-1])
        if writing == "shuffled":
            triangles = random.permutation(triangles)
        # Turned, and in single precision, faces no longer touch exactly.
        turn = Rotation.random(random_state=seed).as_matrix() if writing == "turned" else np.eye(3)
        path = write_stl(tmp_path / "boxes.stl", triangles @ turn, is_binary=writing != "text")
        # The lattice has points on the walls between the boxes.
        points = np.vstack([lattice, random.uniform(-0.5, 4.5, (500, 3))])
        found, expected = Surface(path).signed_distance(points @ turn), to_voxels(points, is_solid)
        assert found == pytest.approx(expected, abs=1e-4), f"seed {seed}"


@pytest.mark.parametrize("seed", range(10))
def test_voxels_that_meet_at_edges_and_enclose_voids(tmp_path, seed):
    random = np.random.default_rng(seed)
    is_solid = random.random((4, 4, 4)) < 0.7
    faces = np.vstack([brick(low, low + 1) for low in np.argwhere(is_solid)])
    normals = np.cross(faces[:, 1] - faces[:, 0], faces[:, 2] - faces[:, 0])
    beyond = np.floor(faces.mean(axis=1) + normals / 2).astype(int) + 1
    path = write_stl(tmp_path / "voxels.stl", faces[~np.pad(is_solid, 1)[tuple(beyond.T)]])
    assert Surface(path).signed_distance(4 * POINTS) == pytest.approx(
        to_voxels(4 * POINTS, is_solid), abs=1e-4
    )


def test_shell_within_another_that_faces_outwards_is_a_cavity_with_a_warning(tmp_path):
    path = write_stl(tmp_path / "nested.stl", np.vstack([WHOLE, brick([0.4] * 3, [0.6] * 3)]))
    with pytest.warns(RuntimeWarning, match=r"around \(0.5, 0.5, 0.5\) lies within another"):
        assert Surface(path).signed_distance(np.full((1, 3), 0.5)) == pytest.approx(0.1)


def with_split_side(has_needle):
    """One triangle is halved, which leaves a corner on its neighbour's side."""
    (a, b, c), middle = WHOLE[0], WHOLE[0, :2].mean(axis=0)
    return np.array([*WHOLE[1:], (a, middle, c), (middle, b, c), *[(a, b, middle)] * has_needle])


NEEDLES = (
    [[0.2, 0.2, 0.2], [0.5, 0.2, 0.2], [0.8, 0.2, 0.2]],
    [[0.2, 0.2, 0.2], [0.2, 0.3, 0.2], [0.2, 0.8, 0.2]],
)
SAME_BRICKS = {
    "stray needles": [NEEDLES[0], *WHOLE, NEEDLES[1]],
    "needle that closes": with_split_side(True),
    "corner on a side": with_split_side(False),
    "two halves": [*brick([0.2] * 3, [0.47, 0.8, 0.8]), *brick([0.47, 0.2, 0.2], [0.8] * 3)],
    "twice": [*WHOLE, *WHOLE],
    "both sides": [each for triangle in WHOLE for each in (triangle, triangle[::-1])],
    "inside out": WHOLE[:, ::-1],
}


@pytest.mark.parametrize("name", SAME_BRICKS)
def test_other_triangles_of_the_same_brick(tmp_path, name):
    assert_is_the_brick(write_stl(tmp_path / "brick.stl", np.array(SAME_BRICKS[name])))


def test_text_keeps_its_digits_far_from_the_origin(tmp_path):
    assert_is_the_brick(write_stl(tmp_path / "far.stl", WHOLE + 1e6), 1e6)


def test_other_bytes_of_the_same_brick(tmp_path):
    path = tmp_path / "brick.stl"
    text, binary = (write_stl(path, WHOLE, is_binary).read_bytes() for is_binary in (False, True))
    names = (
        "Деталь 1".encode("cp1251"),
        "部品 ①".encode(),
        "部品".encode("shift-jis"),
        b"",
        b"facet vertex 1 2 3",
    )
    for contents in (
        *(text.replace(b"solid a", b"solid " + name) for name in names),
        *(binary.ljust(size, filler) for size in (1024, 884) for filler in (b"\0", b" ", b"\xff")),
        text.replace(b"endsolid", b"end solid"),
        text.replace(b"\n", b" "),
        text.replace(b"\n", b"\r"),
        text.decode().encode("utf-32"),
        text + b"solid empty\nendsolid empty\n\0\0\0",
        "部品 solid facet".encode().ljust(80) + binary[80:],
        binary[:80] + bytes(4) + binary[84:],
    ):
        path.write_bytes(contents)
        assert_is_the_brick(path)


@pytest.mark.parametrize("is_binary", [False, True])
def test_truncated_file_is_refused_even_if_its_first_solid_is_whole(tmp_path, is_binary):
    path, other = tmp_path / "two.stl", brick([0.85] * 3, [0.95] * 3)
    if is_binary:
        contents, first = write_stl(path, np.vstack([WHOLE, other]), is_binary).read_bytes(), 84 + 50 * 12
    else:
        solids = [write_stl(path, each).read_bytes() for each in (WHOLE, other)]
        contents, first = b"".join(solids), len(solids[0]) + 1
    for length in (*range(first, first + 130), *range(200, len(contents) - 20, 37)):
        path.write_bytes(contents[:length])
        if not contents[:length].rstrip().endswith((b"endsolid a", b"endsolid")):
            with pytest.raises(InputError, match="truncated"):
                Surface(path)


def test_limit_on_triangles_and_progress_below_it(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(surface, "LARGE_FILE", 100)
    monkeypatch.setattr(surface, "MANY_POINTS", 250)
    assert_is_the_brick(write_stl(tmp_path / "brick.stl", WHOLE))
    assert {"brick.stl: finding the shells of 12 triangles", "brick.stl: distances, 50% done"} < set(
        capsys.readouterr().out.splitlines()
    )
    monkeypatch.setattr(stl, "MOST_TRIANGLES", 11)
    for is_binary in (False, True):
        with pytest.raises(InputError, match="exceeds the limit of 11 triangles"):
            Surface(write_stl(tmp_path / "brick.stl", WHOLE, is_binary))


def test_boxes_that_share_corners_give_what_boxes_that_do_not_give(tmp_path):
    shared = Case(FAULTS / "stl_shared_corner.toml").simulation().diagnostics()
    triangles = stl.read_triangles(path := FAULTS / "stl_shared_corner.stl", path.read_bytes())
    triangles[12:] += 0.001
    moved = {"interface.surface": write_stl(tmp_path / "moved.stl", triangles)}
    expected = Case(FAULTS / "stl_shared_corner.toml", moved).simulation().diagnostics()
    for name in ("volume", "area"):
        assert shared[name] == pytest.approx(expected[name], rel=0.005)


def test_surface_in_other_units_is_refused_with_both_sizes(tmp_path, capsys):
    for scale, size in (
        (1, "2 x 2 x 2"),
        (1e-6, "2e-06 x 2e-06 x 2e-06"),
        (0.0021, "0.0042 x 0.0042 x 0.0042"),
    ):
        path = write_stl(tmp_path / "part.stl", scale * brick([-1] * 3, [1] * 3) + 7e-5)
        assert (
            main(["check", str(FAULTS / "stl_in_millimetres.toml"), "--set", f"interface.surface={path}"])
            == 2
        )
        message = capsys.readouterr().err
        assert f"it measures {size}" in message and "the mesh 0.004 x 0.004 x 0.004" in message
    with pytest.raises(InputError, match="crosses no cell"):
        level_set_from_stl(
            FAULTS / "stl_in_millimetres.stl", fd.FunctionSpace(fd.BoxMesh(2, 2, 2, *[1e-3] * 3), "CG", 1)
        )


def test_refusal_is_the_last_thing_that_the_command_says():
    """A library's complaints as Python exits would bury it."""
    result = launch(["check", str(FAULTS / "stl_in_millimetres.toml")])
    assert result.returncode == 2 and "crosses no cell" in result.stderr.splitlines()[-1]


def test_surface_across_a_periodic_side_needs_its_image(tmp_path):
    space = fd.FunctionSpace(fd.PeriodicUnitCubeMesh(4, 4, 4), "CG", 1)
    drop, image = (sphere(np.array([x, 0.5, 0.5]), 0.3) for x in (0.1, 1.1))
    with pytest.raises(InputError, match="crosses a periodic side"):
        level_set_from_stl(write_stl(tmp_path / "drop.stl", drop), space)
    distance = level_set_from_stl(write_stl(tmp_path / "drop.stl", np.vstack([drop, image])), space)
    assert distance.dat.data_ro.min() == pytest.approx(-0.2, abs=0.005)
