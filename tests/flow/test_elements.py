"""A case that names no elements gets Taylor–Hood for a smooth interface, and keeps a checkpoint's pair."""

from pathlib import Path

import pytest

from firedrake_cutfem import Case, Method, Results, Simulation
from firedrake_cutfem.cli import main
from firedrake_cutfem.flow import size
from firedrake_cutfem.flow.size import Size
from verification.cases import EXAMPLES, load
from verification.measures import read_columns

AUTO, COARSE = "method.elements=auto", "mesh.cells=[8, 16]"
CURVED, PLANAR = "taylor-hood", "p1-iso-p2"
PLAIN = Path(__file__).parents[1] / "faults" / "plain.toml"
SWAPPED = (
    "outer={density = 100, viscosity = 1}",
    "inner={density = 1000, viscosity = 10}",
    "interface.inside=hypot(x - 0.5, y - 0.5) > 0.25",
)
TWO_BUBBLES = "interface.inside=hypot(x - 0.5, y - 0.5) < 0.2 or hypot(x - 0.5, y - 1.2) < 0.2"


@pytest.mark.parametrize(
    ("example", "overrides", "expected"),
    [
        ("rising_bubble_2d", [COARSE], CURVED),
        ("rising_bubble_2d", [COARSE, *SWAPPED], CURVED),
        ("rising_bubble_2d", [COARSE, "interface.surface_tension=1.96"], PLANAR),
        ("rising_bubble_2d", [COARSE, "inner.density=1900", "interface.surface_tension=15"], PLANAR),
        ("rising_bubble_2d", [COARSE, TWO_BUBBLES], PLANAR),
        ("rising_bubble_2d", [COARSE, "initial.inner_velocity=[0, 5]"], PLANAR),
        ("rising_bubble_2d", [COARSE, "method.velocity_ghost_penalty=0.1"], PLANAR),
        ("rising_bubble_2d", [COARSE, "interface.inside=hypot(x - 0.5, y) < 0.25"], PLANAR),
        ("standing_wave", [], CURVED),
        ("standing_wave", ["constants.steepness=0.5"], PLANAR),
        ("standing_wave", ["physics.gravity=[0, 9.81]"], PLANAR),
        ("dam_break", [], PLANAR),
        ("capillary_rise", [], PLANAR),
    ],
)
def test_only_an_interface_that_stays_smooth_gets_taylor_hood(example, overrides, expected):
    assert load(example, AUTO, *overrides).method.elements == expected


def test_case_that_fits_in_memory_only_with_planar_cuts_gets_them(monkeypatch, capsys):
    planar, curved = (Size.of(2, 256, Method(elements=pair), True, 1).memory for pair in (PLANAR, CURVED))
    monkeypatch.setattr(size, "node_memory", lambda: (planar + curved) / 2)
    assert main(["check", str(EXAMPLES / "rising_bubble_2d.toml"), "--set", AUTO, "--set", COARSE]) == 0
    assert PLANAR in capsys.readouterr().out


@pytest.mark.parallel(2)
def test_all_ranks_choose_alike():
    for overrides, expected in (([], CURVED), ([TWO_BUBBLES], PLANAR)):
        assert load("rising_bubble_2d", AUTO, COARSE, *overrides).method.elements == expected


def test_chosen_pair_has_its_own_defaults_and_a_script_must_ask_for_the_choice():
    case = Case(PLAIN)
    assert case.method.model_dump() == Method(elements=CURVED).model_dump()
    assert Simulation(case.problem).method.elements == PLANAR
    assert Simulation(case.problem, Method(elements="auto")).method.elements == CURVED


def test_checkpoint_keeps_its_elements_unless_the_case_names_others(tmp_path, capsys):
    def run(folder, elements, end, *flags):
        settings = (COARSE, "time.step=0.05", f"time.end={end}", f"method.elements={elements}")
        words = [word for setting in settings for word in ("--set", setting)]
        return main(["run", str(EXAMPLES / "rising_bubble_2d.toml"), "--output", str(folder), *words, *flags])

    straight, continued = tmp_path / "straight", tmp_path / "continued"
    assert run(straight, PLANAR, 0.2) == run(continued, PLANAR, 0.1) == 0
    assert run(continued, CURVED, 0.2, "--restart") == 2
    assert "method.elements" in capsys.readouterr().err
    assert run(continued, "auto", 0.2, "--restart") == 0
    assert "checkpoint's elements, p1-iso-p2" in capsys.readouterr().err
    assert read_columns(continued)["velocity_y"] == pytest.approx(
        read_columns(straight)["velocity_y"], abs=1e-8
    )
    assert Case(continued / "case_as_run.toml").method.elements == PLANAR


def test_results_record_the_pair_that_was_chosen(tmp_path):
    case = Case(PLAIN)
    with Results(tmp_path, case.simulation(), case):
        pass
    assert f'elements = "{CURVED}"' in (tmp_path / "case_as_run.toml").read_text()
