"""The manual covers every name, and its programs run."""

import math
import re

import pytest

import firedrake_cutfem
from benchmarks.harness import EXAMPLES
from firedrake_cutfem.case.setup import CaseSetup
from firedrake_cutfem.case.tables import BoundaryTable, Case
from firedrake_cutfem.case.toml import read_case

DOCS = EXAMPLES.with_name("docs")


def first_block(page, language):
    return re.search(rf"```{language}\n(.*?)```", (DOCS / page).read_text(), re.DOTALL)[1]


def test_every_key_and_public_name_is_documented():
    text = "".join(path.read_text() for path in DOCS.glob("*.md"))
    names = [*firedrake_cutfem.__all__, *BoundaryTable.model_fields]
    for table, field in Case.model_fields.items():
        prefix = "" if table == "method" else f"{table}."
        names += [prefix + key for key in getattr(field.annotation, "model_fields", ())]
    assert [name for name in names if not re.search(rf"`(\{{ )?{name}\b", text)] == []


def test_python_example():
    variables = {}
    exec(first_block("python.md", "python"), variables)
    assert variables["row"]["velocity_y"] == pytest.approx(0.241, rel=0.02)


def test_tutorial_case_starts_with_the_acceleration_of_a_sphere(tmp_path):
    (tmp_path / "oil.toml").write_text(first_block("tutorial.md", "toml"))
    drop = CaseSetup(read_case(tmp_path / "oil.toml"), tmp_path).simulation()
    *_, last = drop.run(1e-3, 2.5e-4)
    inertia = 900 + 1000 / 2
    # The first term of the Basset force, 6 ρ √(νt/π) / R.
    history = 6 * 1000 * (1e-6 * 1e-3 / math.pi) ** 0.5 / 1e-3
    assert last["velocity_y"] / 1e-3 == pytest.approx(9.81 * 100 / (inertia + history), rel=0.06)
