"""Gmsh files and graded boxes."""

import firedrake as fd
import numpy as np
import pytest
from commands import MESHES

from firedrake_cutfem import InputError
from firedrake_cutfem.case.meshes import gmsh
from firedrake_cutfem.case.meshes.box import grid_lines
from firedrake_cutfem.case.meshes.msh_summary import summarise
from firedrake_cutfem.cut.geometry.refinement import Refinement
from firedrake_cutfem.cut.mesh.meshes import cell_corners, diameters
from verification.cases import history, load


@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize("kind", ["22", "22_binary", "41", "41_binary"])
def test_format_is_read_with_its_names(dimension, kind):
    path = MESHES / f"slanted_{dimension}d_{kind}.msh"
    summary, mesh = summarise(path, fd.COMM_WORLD), gmsh.gmsh_mesh(path, fd.COMM_WORLD)
    areas = {name: fd.assemble(1 * fd.ds(marker, domain=mesh)) for name, marker in summary.names.items()}
    assert areas == pytest.approx({"inlet": 1, "outlet": 1, "Side Walls": 2 * dimension - 2})


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_mesh_saved_on_windows_is_the_same(tmp_path, encoding):
    clean, copy = MESHES / "slanted_2d_41.msh", tmp_path / "my mesh.msh"
    copy.write_text(clean.read_text(), encoding, newline="\r\n")
    assert summarise(copy, fd.COMM_WORLD) == summarise(clean, fd.COMM_WORLD)


@pytest.mark.parametrize(
    ("name", "share", "message"),
    [
        ("quadrilaterals.msh", 1, "has quadrilaterals"),
        ("unnamed.msh", 1, "unnamed boundaries"),
        ("slanted_2d_41.msh", 0.7, "truncated"),
        ("slanted_3d_22_binary.msh", 0.9, "truncated"),
        ("slanted.geo", 1, "not a Gmsh mesh"),
    ],
)
def test_bad_mesh_is_explained(tmp_path, name, share, message):
    data = (MESHES / name).read_bytes()
    (tmp_path / "bad.msh").write_bytes(data[: int(share * len(data))])
    with pytest.raises(InputError, match=message):
        load("constriction", f"mesh.file={tmp_path / 'bad.msh'}")


@pytest.mark.parametrize(
    "_", [None, pytest.param(None, marks=pytest.mark.parallel(2))], ids=["serial", "parallel"]
)
def test_plug_flow_carries_a_drop_between_slanted_slip_walls(_):
    along = '["cos(pi/6)", "sin(pi/6)"]'
    columns = history(
        "constriction",
        f"mesh.file={MESHES / 'slanted_2d_41_binary.msh'}",
        f"boundary={{side_walls = 'slip', Outlet = 'outflow', inlet = {{velocity = {along}}}}}",
        f"initial.velocity={along}",
        "interface={inside = 'hypot(x - 0.05, y - 0.6) < 0.2', surface_tension = 0.1}",
        "time.step=0.05",
        "time.end=0.2",
    )
    assert columns["max_speed"] == pytest.approx(1, abs=0.002)
    assert columns["centroid_y"] == pytest.approx(0.6 + columns["time"] / 2, abs=0.001)


def test_graded_box_is_fine_in_its_focus_and_grows_smoothly():
    lines, _ = grid_lines(load("straining_flow").tables.mesh)
    spacing = np.diff(lines)
    assert (lines[0], lines[-1]) == (0, 6)
    assert spacing[lines[1:] <= 1] == pytest.approx(spacing[0])
    assert 15 < spacing[-1] / spacing[0] <= 20
    assert (spacing[1:] / spacing[:-1]).max() < 1.3


def test_refined_tetrahedra_are_no_worse_than_their_parents():
    coarse = fd.BoxMesh(2, 3, 4, 2, 2, 2)
    parents, children = (diameters(cell_corners(each)) for each in (coarse, Refinement(coarse).mesh))
    assert children == pytest.approx(parents[0] / 2)
