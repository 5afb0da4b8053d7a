"""Necks around the axis break when the mesh cannot hold them, and nothing else does."""

import firedrake as fd
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from firedrake_cutfem import Cut
from firedrake_cutfem.cut.mesh.meshes import node_coordinates
from firedrake_cutfem.levelset.repairs.necks import break_necks
from verification.cases import history


@settings(max_examples=10)
@given(st.floats(0.2, 0.4), st.floats(1e-9, 1e-4), st.sampled_from([-1, 1]))
def test_a_pole_just_beyond_a_node_is_no_neck(radius, depth, side):
    mesh = fd.UnitSquareMesh(16, 16)
    space = fd.FunctionSpace(mesh, "CG", 2)
    points = node_coordinates(space)
    values = side * (radius - np.linalg.norm(points - (0, 0.5 + depth - radius), axis=1))
    assert not break_necks(Cut(fd.Function(space, val=values)), points, np.full(mesh.num_cells(), 1 / 16))


@pytest.mark.parametrize(
    "radius, bodies", [(0.15, 2), (0.6, 1), pytest.param(0.15, 2, marks=pytest.mark.parallel(2))]
)
def test_a_neck_far_below_the_node_spacing_breaks(radius, bodies):
    spacing = 0.008 / 8 / 2
    hourglass = f"x < {radius * spacing} + 100 * (y - 0.004)^2"
    columns = history(
        "orifice",
        *("mesh.box=[[0, 0], [0.004, 0.008]]", "mesh.cells=[4, 8]"),
        *("boundary.ymin=no-slip", "boundary.ymax=no-slip"),
        *(f"interface.inside={hourglass}", "time.step=1e-7", "time.end=1e-7"),
    )
    assert list(columns["bodies"]) == [1, bodies]
    assert columns["volume"][1] == pytest.approx(columns["volume"][0], rel=1e-8)
