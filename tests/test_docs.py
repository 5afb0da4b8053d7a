"""The manual covers every name, and its programs run."""

import inspect
import math
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from commands import assert_same_history, run_words
from pyadjoint import set_working_tape

import firedrake_cutfem
from firedrake_cutfem import Case
from firedrake_cutfem.case.boundary_tables import BoundaryTable
from firedrake_cutfem.case.tables import CaseTables
from firedrake_cutfem.cli import main
from firedrake_cutfem.cut.mesh.meshes import cell_corners
from firedrake_cutfem.results.pieces import read_piece
from verification.cases import EXAMPLES

DOCS = EXAMPLES.with_name("docs")


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (DOCS / page).read_text(), re.DOTALL)


def test_every_key_and_public_name_is_documented():
    text = "".join(path.read_text() for path in DOCS.glob("*.md"))
    names = [*firedrake_cutfem.__all__, *BoundaryTable.model_fields]
    for table, field in CaseTables.model_fields.items():
        prefix = "" if table == "method" else f"{table}."
        names += [prefix + key for key in getattr(field.annotation, "model_fields", ())]
    assert [name for name in names if not re.search(rf"`(\{{ )?{name}\b", text)] == []


@pytest.mark.parametrize("name", firedrake_cutfem.__all__)
def test_public_name_explains_its_arguments_and_shows_an_example(name):
    public = getattr(firedrake_cutfem, name)
    assert "Example:" in public.__doc__
    if hasattr(public, "model_rebuild"):
        public.model_rebuild()  # A table of settings lists its keys as arguments only once it is built.
    # PETSc makes the preconditioners, and an error's one argument is its message.
    if not name.endswith(("PC", "Error")):
        arguments = [each for each in inspect.signature(public).parameters if not each.startswith("_")]
        assert [each for each in arguments if not re.search(rf"\b{each}\b", public.__doc__)] == []


def test_every_example_is_in_the_gallery():
    page, paths = (DOCS / "gallery.md").read_text(), [*EXAMPLES.glob("*.toml"), *EXAMPLES.glob("*.py")]
    assert [path.name for path in paths if f"(../examples/{path.name})" not in page] == []


def test_a_broken_link_fails_the_site(tmp_path):
    for name in ("docs", "examples", "firedrake_cutfem", "scripts"):
        shutil.copytree(DOCS.with_name(name), tmp_path / name)
    for name in ("README.md", "CONTRIBUTING.md", "CITATION.cff", "mkdocs.yml"):
        shutil.copy(DOCS.with_name(name), tmp_path)
    with open(tmp_path / "docs" / "glossary.md", "a") as page:
        page.write("\n[one](none.md), [two](method.md#none), [three](../examples/none.toml)\n")
    command = [sys.executable, "-m", "mkdocs", "build", "--strict"]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert result.returncode and "Aborted with 3 warnings" in result.stdout + result.stderr


def test_tests_that_the_method_names_exist():
    tests = "".join(path.read_text() for path in Path(__file__).parent.rglob("test_*.py"))
    named = re.findall(r"`(test_\w+)`", (DOCS / "method.md").read_text())
    assert named and [name for name in named if f"def {name}(" not in tests] == []


def test_cut_layer_program(tmp_path, monkeypatch):
    """A disc's torsion is πR⁴/8, and lowering φ by one makes R grow by one."""
    monkeypatch.chdir(tmp_path)
    with set_working_tape():
        exec("\n".join(blocks("cut-layer.md", "python")), found := {})
    assert (found["area"], found["perimeter"]) == pytest.approx(
        (0.08 * math.pi, 0.4 * math.pi + 0.8), rel=0.01
    )
    assert -found["growth"].dat.data_ro.sum() == pytest.approx(0.8 * math.pi, rel=0.01)
    assert -found["sensitivity"].dat.data_ro.sum() == pytest.approx(math.pi * 0.4**3 / 2, rel=0.05)
    assert found["uh"].dat.data_ro.max() == pytest.approx(0.3**2 / 4, rel=0.03)
    assert read_piece(tmp_path / "half" / "half_0_0.vtu").points[:, 0].min() == pytest.approx(0.3, abs=0.01)


def test_python_example():
    variables = {}
    exec(blocks("python.md", "python")[0], variables)
    assert variables["row"]["velocity_y"] == pytest.approx(0.241, rel=0.02)


def test_python_example_writes_what_the_command_does(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "examples").symlink_to(EXAMPLES)
    exec(blocks("python.md", "python")[1], {})
    base = ("mesh.cells=[8, 16]", "time.end=0.2", "time.step=0.05")
    assert main(run_words("command", base=base)) == main(["plot", "command"]) == 0
    folders = tmp_path / "results" / "bubble", tmp_path / "command"
    scripts, commands = ({path.relative_to(folder) for path in folder.rglob("*")} for folder in folders)
    assert scripts == commands
    assert_same_history(*folders)


def test_gradient_example():
    with set_working_tape():
        exec(blocks("gradients.md", "python")[0], found := {})
    change = found["thicker"] - found["rise"]
    assert change < 0 and change == pytest.approx(0.1 * found["by_viscosity"].dat.data_ro[0], rel=0.01)


def test_adaptation_example(monkeypatch):
    monkeypatch.chdir(EXAMPLES.parent)
    exec(blocks("adaptation.md", "python")[0], variables := {})
    space = variables["simulation"].state.discretisation
    heights = cell_corners(space.mesh)[..., 1].mean(axis=1)
    assert set(space.levels[heights > 1.85]) == {2} and space.levels[abs(heights - 1.35) < 0.1].min() < 2


def test_tutorial_case_starts_with_the_acceleration_of_a_sphere(tmp_path):
    (tmp_path / "oil.toml").write_text(blocks("tutorial.md", "toml")[0])
    drop = Case(tmp_path / "oil.toml").simulation()
    *_, last = drop.run(1e-3, 2.5e-4)
    inertia = 900 + 1000 / 2
    # The first term of the Basset force, 6 ρ √(νt/π) / R.
    history = 6 * 1000 * (1e-6 * 1e-3 / math.pi) ** 0.5 / 1e-3
    assert last["velocity_y"] / 1e-3 == pytest.approx(9.81 * 100 / (inertia + history), rel=0.06)
