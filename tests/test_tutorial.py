"""The tutorial's recipes, as they are written there, with their results."""

import os
import re
import shlex
import subprocess

import numpy as np
import pytest

from firedrake_cutfem import read_results
from firedrake_cutfem.cli import main
from verification import exact
from verification.cases import EXAMPLES


@pytest.fixture
def recipe(tmp_path, monkeypatch):
    """Follows the one under a heading, with overrides that make its runs cheaper. Returns its variables."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "examples").symlink_to(EXAMPLES)

    def follow(heading, *overrides):
        text = (
            (EXAMPLES.with_name("docs") / "tutorial.md")
            .read_text()
            .split(f"### {heading}")[1]
            .split("\n#")[0]
        )
        blocks, variables = dict(re.findall(r"```(\w+)\n(.*?)```", text, re.DOTALL)), {}
        # The shell only spells the commands out, so that they share this process's start.
        script = "firedrake-cutfem() { printf '%q ' \"$@\"; echo; }\n" + blocks["sh"]
        spelt = subprocess.run(
            ["bash", "-c", script], capture_output=True, text=True, env=os.environ, check=True
        )
        for words in map(shlex.split, spelt.stdout.splitlines()):
            assert main(words + [f"--set={override}" for override in overrides if words[0] == "run"]) == 0
        assert len(blocks.get("python", "").splitlines()) <= 10
        exec(blocks.get("python", ""), variables)
        return variables

    return follow


def test_drop_impact_spreads_at_first_as_in_wagners_theory(recipe):
    """In examples/drop_impact.toml the footprint's radius is √(3RUt) from the moment of contact."""
    found = recipe("A drop's spreading", "adapt.levels=1", "time.end=5e-4")
    since_contact = found["floor"]["time"][-1] / 1.025e-3 - 0.1
    assert found["spreading"][0] == 0
    assert found["spreading"][-1] == pytest.approx(np.sqrt(3 * since_contact), rel=0.15)


def test_wave_at_a_gauge_has_lambs_frequency(recipe):
    found = recipe("A wave's height", "time.end=2.6")
    exponent = exact.free_wave_exponent(1e-3 * (2 * np.pi) ** 2, 2 * np.pi)
    expected = np.exp(exponent * found["times"]).real
    assert found["heights"] / found["heights"][0] == pytest.approx(expected, abs=0.05)
    assert os.path.exists("wave/curves.png")


def test_bretherton_film(recipe):
    """That of examples/bretherton.toml."""
    assert recipe("A Bretherton film")["film"] == pytest.approx(0.128, rel=0.02)


def test_pressure_profile_has_a_sharp_jump(recipe):
    pressure = recipe("A pressure profile")["pressure"]
    jumps = np.diff(pressure)
    assert jumps[abs(jumps) > 0.05] == pytest.approx([4, -4], rel=0.02) and os.path.exists("profile.pdf")


def test_sweep_is_one_figure(recipe):
    recipe("A sweep", "mesh.cells=[4, 16]", "time.end=1", "time.step=0.1")
    with open("sweep/comparison/curves.svg") as file:
        labels = re.findall(r"<!-- interface.surface_tension = (.*?) -->", file.read())
    assert labels == ["10", "24.5", "60"]
    assert np.all(
        np.diff([read_results(f"sweep/{name}").table("diagnostics")["circularity"][-1] for name in labels])
        > 0
    )
