"""ParaView files of fields on regions, read back with VTK and integrated."""

from math import factorial
from xml.etree import ElementTree

import firedrake as fd
import numpy as np
import pytest

from firedrake_cutfem import Cut, CutFile, InputError
from firedrake_cutfem.results.pieces import read_piece


def integrals(path, name):
    """Of a linear field, at each time."""
    totals = {}
    for entry in ElementTree.parse(path).iter("DataSet"):
        time = float(entry.get("timestep"))
        totals.setdefault(time, 0.0)
        if piece := read_piece(path.parent / entry.get("file")):
            edges = np.diff(piece.points[piece.simplices], axis=1)
            sizes = abs(np.linalg.det(edges @ edges.transpose(0, 2, 1))) ** 0.5 / factorial(edges.shape[1])
            totals[time] += sizes @ piece.fields[name][piece.simplices].mean(axis=1)
    return totals


@pytest.mark.parametrize("dimension", [2, 3, pytest.param(3, marks=pytest.mark.parallel(2), id="two ranks")])
def test_files_hold_the_regions(tmp_path, dimension):
    mesh = fd.UnitSquareMesh(4, 4) if dimension == 2 else fd.UnitCubeMesh(4, 4, 4)
    x, folder, place = fd.SpatialCoordinate(mesh), mesh.comm.bcast(tmp_path), fd.Constant(0.5)
    a, b = Cut(x[0] - place), Cut(x[1] + 0.3 * x[0] - 0.7)
    broken = fd.Function(fd.FunctionSpace(mesh, "DG", 0), name="broken").interpolate(x[1] ** 2)
    regions = [
        a.positive,
        a.negative | b.positive,
        a.negative & b.negative,
        b.interface,
        b.interface & a.positive,
    ]
    for k, region in enumerate(regions):
        file, expected = CutFile(path := folder / "new" / f"r{k}.pvd", region), {}
        for time in (0.5, 0.63, 2):
            place.assign(time), a.update()
            file.write(broken, time=time, x=x)
            measure = getattr(region, "dx", region)
            expected[time] = fd.assemble(broken * measure), fd.assemble(x[0] * measure)
        found = zip(integrals(path, "broken").values(), integrals(path, "x").values(), strict=True)
        assert [(one, np.ravel(other)[0]) for one, other in found] == [
            pytest.approx(each) for each in expected.values()
        ]


def test_curved_side_with_a_mixed_function_and_a_tensor(tmp_path):
    x = fd.SpatialCoordinate(mesh := fd.UnitSquareMesh(16, 16))
    cut = Cut(fd.dot(x, x) - 0.64, 2)
    w = fd.Function(fd.FunctionSpace(mesh, "RT", 1) * fd.FunctionSpace(mesh, "DG", 0), name="w")
    w.sub(1).assign(2)
    CutFile(path := tmp_path / "disc.pvd", cut.negative).write(w, strain=fd.grad(x))
    assert integrals(path, "w[1]") == {0: pytest.approx(np.pi * 0.32, rel=1e-3)}
    assert integrals(path, "strain")[0] == pytest.approx(np.pi * 0.16 * np.diag([1, 1, 0]).ravel(), rel=1e-3)
    for message, misuse in (
        ("end in .pvd", lambda: CutFile(tmp_path / "a.vtu", cut.negative)),
        ("not a Cut", lambda: CutFile(path, cut)),
        ("needs a name", lambda: CutFile(path, cut.negative).write(x)),
        ("different names", lambda: CutFile(path, cut.negative).write(w, w)),
    ):
        with pytest.raises(InputError, match=message):
            misuse()
