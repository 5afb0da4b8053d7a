"""Scalars and surfactant through a merger, changes of mesh and restarts, and in the results."""

import numpy as np
import pytest
from commands import launch, run_words

from firedrake_cutfem.cli import main
from firedrake_cutfem.results.panels import overview
from firedrake_cutfem.results.pictures import Pictures
from verification.cases import EXAMPLES, history
from verification.measures import read_columns

SHORT = (
    "mesh={box = [[-0.6, 0], [0.6, 0.4]], cells = [6, 2]}",
    "boundary.ymin=symmetry",
    "constants.spin=20",
    *("time.end=1.2", "time.tolerance=0.02", "output.every=0.1"),
)


def words(folder, *overrides):
    return run_words(folder, *overrides, example="soapy_merger", base=SHORT)


def assert_totals_are_kept(columns):
    heat = columns["heat_inner"] + columns["heat_outer"]
    soap = columns["soap_inner"] + columns["soap_outer"] + columns["surfactant_total"]
    assert np.ptp(heat) < 1e-12 * heat[0] and np.ptp(soap) < 1e-12 * soap[0]


def test_totals_outlast_a_merger_new_meshes_and_a_restart_on_more_ranks(tmp_path):
    straight, restarted = tmp_path / "straight", tmp_path / "restarted"
    assert main(words(straight)) == 0
    expected = read_columns(straight)
    assert list(expected["bodies"][[0, -1]]) == [2, 1]
    assert abs(expected["surfactant_correction"]).max() < 0.1 * expected["surfactant_total"][0]
    assert_totals_are_kept(expected)
    assert main(words(restarted, "time.end=0.1")) == 0
    # Later the film between the bubbles magnifies the solver's error.
    assert launch([*words(restarted, "time.end=0.4"), "--restart"], ranks=2).returncode == 0
    found = read_columns(restarted)
    assert found["mesh_changes"][-1] > found["mesh_changes"][found["time"] <= 0.1][-1]
    assert_totals_are_kept(found)
    for name in ("surfactant_max", "heat_inner", "soap_outer"):
        assert found[name] == pytest.approx(expected[name][expected["time"] <= 0.4], rel=1e-5)


def test_restarted_results_keep_their_totals_and_show_each_quantity(tmp_path, capsys):
    assert main(words(tmp_path, "time.end=0.02")) == 0
    assert main([*words(tmp_path, "time.end=0.04"), "--restart"]) == 0
    assert_totals_are_kept(read_columns(tmp_path))

    assert main([*words(tmp_path, "scalar.heat.partition=2"), "--restart"]) == 2
    assert "scalar.heat.partition is 1.0 in the checkpoint and 2.0 in the case" in capsys.readouterr().err

    probes, pictures = read_columns(tmp_path, "probes"), Pictures(tmp_path)
    assert (probes["left_heat"][0], probes["corner_heat"][0], probes["corner_soap"][0]) == pytest.approx(
        (350, 300, 1)
    )
    surface, inner = (pictures.whole(name, 0.0) for name in ("interface", "inner"))
    assert surface.fields["surfactant"] == pytest.approx(0.3 + 0.2 * surface.points[:, 0], abs=1e-6)
    assert inner.fields["heat"] == pytest.approx(350)
    titles = {axes.get_title().split()[0] for axes in overview(pictures).axes if axes.get_title()}
    assert titles >= {"heat", "soap", "surfactant"} and main(["plot", str(tmp_path)]) == 0


def test_closed_box_ends_at_langmuirs_equilibrium():
    at_rest = (
        "interface.inside=hypot(x, y) < 0.25",
        "constants.spin=0",
        "adapt.levels=0",
        "mesh.cells=[9, 6]",
    )
    fast = ("constants.uptake=2000", "constants.release=500", "constants.mixing=100", "time.step=0.01")
    columns = history("soapy_merger", *at_rest, *fast, "surfactant.initial=0.1", "time.end=0.1")
    soap = columns["soap_outer"][-1] / (1.2 * 0.8 - columns["volume"][-1])
    for name in ("surfactant_min", "surfactant_max"):
        assert columns[name][-1] == pytest.approx(2000 * soap / (2000 * soap + 500), rel=1e-3)
    assert_totals_are_kept(columns)


def test_old_checkpoint_refuses_a_new_scalar(tmp_path, capsys):
    assert main(run_words(tmp_path, "time.end=0.05")) == 0
    dye = "scalar.dye={outer = {diffusivity = 1}, inner = {diffusivity = 1}}"
    assert main([*run_words(tmp_path, dye), "--restart"]) == 2
    assert "what the flow carries is [] in the checkpoint" in capsys.readouterr().err


def checked(capsys, example, *overrides):
    settings = [word for override in overrides for word in ("--set", override)]
    assert main(["check", str(EXAMPLES / f"{example}.toml"), *settings]) == 0
    output = capsys.readouterr()
    return {line[:30].strip(): line[31:].split() for line in output.out.splitlines()}, output.err


def test_check_gives_the_peclet_number_and_warns_of_thin_layers(capsys):
    lines, warnings = checked(capsys, "dissolving_bubble")
    assert 150 < float(lines["Péclet number of oxygen"][0]) < 450 and "boundary layer" not in warnings
    _, warnings = checked(capsys, "dissolving_bubble", "constants.diffusivity=1e-4")
    assert "a boundary layer of oxygen in the outer fluid" in warnings


def test_check_gives_the_marangoni_number(capsys):
    lines, _ = checked(capsys, "contaminated_bubble", "mesh.cells=[11, 36]")
    elasticity, speed = 0.0728 * 0.2 * 0.3 / 0.7, float(lines["estimated speed"][2])
    assert float(lines["Marangoni number of surfactant"][0]) == pytest.approx(
        elasticity / (1e-3 * speed), rel=0.01
    )
    assert 0.1 < speed < 0.3
