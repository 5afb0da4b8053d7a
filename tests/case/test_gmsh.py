"""Whatever Gmsh writes is read right, or refused by its cause. The files come from meshes/cube.geo."""

import firedrake as fd
import numpy as np
import pytest
from commands import MESHES, assert_same_history, launch
from hypothesis import given
from hypothesis import strategies as st

from firedrake_cutfem import Case, InputError
from firedrake_cutfem.case.meshes import gmsh
from firedrake_cutfem.case.meshes.msh_summary import summarise
from firedrake_cutfem.cli import main
from verification.cases import EXAMPLES
from verification.measures import read_columns

READABLE = [
    *("2d-22", "2d-41", "3d-22", "3d-41", "2d-41-save_all", "3d-41-save_all", "2d-22-shares", "3d-41-shares"),
    *("2d-22-parametric", "3d-22-parametric-binary", "2d-41-parametric", "3d-41-parametric-binary"),
    *("2d-22-partitioned-binary", "3d-22-partitioned", "2d-41-partitioned", "3d-41-partitioned-binary"),
]


def cube_case(name, boundary, *overrides):
    settings = [f"mesh.file=cube/{name}.msh", f"boundary={{{boundary}}}", "physics={}", *overrides]
    return Case(MESHES / "bubble.toml", settings)


def boundary_areas(mesh):
    markers = mesh.exterior_facets.unique_markers
    return {int(marker): fd.assemble(1 * fd.ds(int(marker), domain=mesh)) for marker in markers}


def bubble_words(folder, mesh):
    return ["run", str(MESHES / "bubble.toml"), "--output", str(folder), "--set", f"mesh.file={mesh}.msh"]


@pytest.mark.parametrize("name", READABLE)
def test_each_cell_is_read_once_and_each_group_whole(name):
    path, dimension = MESHES / "cube" / f"{name}.msh", int(name[0])
    assert summarise(path, fd.COMM_WORLD).names == {"lid": 3, "walls": 7, "12": 12}
    assert boundary_areas(gmsh.gmsh_mesh(path, fd.COMM_WORLD, [3, 12])) == pytest.approx({3: 1, 12: 1})
    mesh = cube_case(name, "walls = 'no-slip'").domain.make_mesh()
    assert fd.assemble(1 * fd.dx(domain=mesh)) == pytest.approx(1)
    assert boundary_areas(mesh) == pytest.approx({7: 2 * dimension})


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("2d-22-save_all", "save-all option"),
        ("3d-22-save_all", "save-all option"),
        ("2d-41-baffle", r"Physical Curve 'baffle' inside the domain, at \[0.5, "),
        ("3d-22-baffle", r"Physical Surface 'baffle' inside the domain, at \[0.5, "),
        ("2d-22-stray", "borders on no cell.*Physical Surface"),
        ("3d-41-stray", "borders on no cell.*Physical Volume"),
        ("2d-41-periodic", "periodic curves.*'walls'"),
        ("2d-22-periodic-binary", "periodic curves.*'walls'"),
        ("3d-41-periodic-binary", "periodic surfaces.*'walls'"),
        ("2d-41-tilted", "not in the xy-plane"),
        ("2d-41-no_groups", "no physical groups"),
        ("3d-22-no_groups", "no physical groups"),
        ("2d-41-no_domain", "domain itself in a Physical Surface"),
        ("3d-41-no_domain", "no tetrahedra; put the domain in a Physical Volume"),
        ("3d-22-no_domain", "no tetrahedra; put the domain in a Physical Volume"),
        ("2d-41-quadratic", "-order 1"),
        ("2d-41-split", "-part_split"),
    ],
)
def test_mesh_is_refused_by_its_cause(name, message):
    with pytest.raises(InputError, match=message):
        cube_case(name, "walls = 'no-slip'")


@pytest.mark.parametrize("name", ["2d-22", "3d-41"])
def test_each_facet_needs_exactly_one_condition(name):
    with pytest.raises(InputError, match="lid and walls share facets"):
        cube_case(name, "walls = 'no-slip', lid = 'slip'")
    with pytest.raises(InputError, match="walls.* has no condition"):
        cube_case(name, "lid = 'slip'")


def test_axis_is_no_wall_though_it_is_in_the_group_of_the_walls():
    mesh = cube_case("2d-41", "walls = 'no-slip'", "mesh.axisymmetric=true").domain.make_mesh()
    assert boundary_areas(mesh) == pytest.approx({7: 3, 12: 1})


def test_hash_is_the_one_in_released_checkpoints():
    assert summarise(EXAMPLES / "constriction.msh", fd.COMM_WORLD).digest[:16] == "f84d959410a839bf"


@given(
    st.sampled_from(READABLE),
    st.integers(0, 10**6),
    st.integers(0, 40),
    st.sampled_from([b"", b"7", b"-", b"\xff"]),
)
def test_damage_gives_a_refusal_or_a_mesh_and_never_a_crash(tmp_path_factory, name, place, length, insert):
    data, path = (
        (MESHES / "cube" / f"{name}.msh").read_bytes(),
        tmp_path_factory.getbasetemp() / "damaged.msh",
    )
    start = place % len(data)
    path.write_bytes(data[:start] + insert + data[start + length :])
    try:
        summary = summarise(path, fd.COMM_WORLD)
    except InputError as error:
        assert str(path) in str(error)
    else:
        assert summary.cell_count == summarise(MESHES / "cube" / f"{name}.msh", fd.COMM_WORLD).cell_count


def test_cells_in_two_groups_hold_the_bubble_once(tmp_path):
    assert main(bubble_words(tmp_path, "part_in_two_groups")) == 0
    assert read_columns(tmp_path)["volume"] == pytest.approx(np.pi / 16, rel=0.01)


def test_surface_in_two_groups_on_two_ranks_equals_the_clean_run(tmp_path):
    assert main(bubble_words(tmp_path / "clean", "clean")) == 0
    assert read_columns(tmp_path / "clean")["velocity_y"][-1] == pytest.approx(0.0867, abs=1e-4)
    result = launch(bubble_words(tmp_path / "twice", "surface_in_two_groups"), ranks=2)
    assert result.returncode == 0, result.stderr
    assert_same_history(tmp_path / "twice", tmp_path / "clean")
