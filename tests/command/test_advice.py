"""The cheaper ways that `check` offers."""

import tomllib

import numpy as np
import pytest

from firedrake_cutfem.case.meshes.box import grid_lines
from firedrake_cutfem.case.symmetry import mirror_axes
from firedrake_cutfem.cli import main
from verification.cases import EXAMPLES, history, load

BUBBLE = np.array([[0.25] * 3, [0.75] * 3])


def advice(capsys, example, *overrides):
    words = [word for override in overrides for word in ("--set", override)]
    assert main(["check", str(EXAMPLES / f"{example}.toml"), *words]) == 0
    return {line[:30].strip(): line[31:] for line in capsys.readouterr().out.splitlines()}


def as_overrides(line):
    keys = tomllib.loads(f"keys = {{ {line.split(': ')[1]} }}")["keys"]
    return [f"{'boundary' if key.endswith('min') else 'mesh'}.{key}={value}" for key, value in keys.items()]


@pytest.mark.parametrize(
    ("override", "axes"),
    [
        ("time.end=1", [0, 1]),
        ("physics.gravity=[0.1, 0, -1]", [1]),
        ("boundary.ymax=no-slip", [0]),
        ("interface.surface_tension=24.5 + t*y", [0]),
        ("interface.inside=(x - 0.5)^2 + (y - 0.5)^2 + (z - 0.5)^2 + (x - 0.5)*(z - 0.5) < 0.05", [1]),
        ('initial.velocity=["x - 0.5", "0.5 - y", 0]', [0, 1]),
        ('initial.velocity=["y - 0.5", "0.5 - x", 0]', []),
    ],
)
def test_mirror_planes(override, axes):
    assert mirror_axes(load("bubble_3d_ellipsoidal", override).tables, BUBBLE) == axes


def test_the_offered_half_gives_the_same_flow(capsys):
    short = ("mesh.cells=[16, 16]", "time.end=0.1", "time.step=0.05")
    lines = advice(capsys, "rising_bubble_2d", *short)
    assert "2 steps" in lines["time"] and "cheaper by grading" not in lines
    whole, half = (
        history("rising_bubble_2d", *short, *each)
        for each in ((), as_overrides(lines["cheaper by symmetry"]))
    )
    assert half["velocity_y"] == pytest.approx(whole["velocity_y"], rel=0.01)
    assert half["unknowns"][-1] < 0.6 * whole["unknowns"][-1]


def test_the_offered_grading_keeps_the_spacing_at_the_interface(capsys):
    lines = advice(capsys, "rising_bubble_2d", "mesh.box=[[-1, 0], [3, 2]]", "mesh.cells=[80, 40]")
    assert "cheaper by symmetry" not in lines and "taylor-hood" in lines["cheaper by elements"]
    graded = load(
        "rising_bubble_2d", "mesh.box=[[-1, 0], [3, 2]]", *as_overrides(lines["cheaper by grading"])
    )
    x, y = grid_lines(graded.tables.mesh)
    assert len(x) < 55 and len(y) == 41
    assert np.diff(x[(x > 0.2) & (x < 0.8)]) == pytest.approx(0.05, rel=0.03)
