"""Phase change through the command: refused input, the report of `check`, outputs and restarts."""

import pytest
from commands import assert_same_history, run_words

from firedrake_cutfem import InputError, PhaseChange, read_results
from firedrake_cutfem.cli import main
from verification.cases import EXAMPLES
from verification.phase_change import heated_bubble, steam_bubble


def check(example, *overrides):
    return main(["check", str(EXAMPLES / f"{example}.toml"), *(w for o in overrides for w in ("--set", o))])


@pytest.mark.parametrize(
    ("example", "override", "message"),
    [
        ("stefan_problem", "boundary.ymax=slip", 'the domain has no opening for that; give it an "outflow"'),
        ("stefan_problem", "phase_change.scalar=temprature", "did you mean 'temperature'"),
        ("stefan_problem", "phase_change.latent_heat=0", "phase_change.latent_heat: must not be zero"),
        ("stefan_problem", "phase_change.mass_flux=1", "give `mass_flux` alone"),
        ("stefan_problem", "phase_change={scalar = 'temperature'}", "give `mass_flux` alone"),
        ("stefan_problem", "phase_change={mass_flux = 'heat'}", "unknown name 'heat'"),
        ("stefan_problem", "phase_change.saturation=temperature", "cannot depend on 'temperature'"),
        ("stefan_problem", "phase_change={scalar = 'temperature', saturation = 373}", "is a mass fraction"),
        ("stefan_problem", "scalar.temperature.partition=2", "has no partition"),
        ("stefan_problem", "inner={void = true}", "phase change needs two fluids"),
        ("stefan_problem", "surfactant.initial=1", "phase change cannot go with a surfactant"),
        ("evaporating_drop", "phase_change.saturation=1", "the saturation is 1 at"),
        ("evaporating_drop", "phase_change.saturation=0.5 - x", "the saturation is -0.5"),
        ("evaporating_drop", "scalar.vapour.outer.initial=1.5", "its initial value is 1.5"),
        ("evaporating_drop", "scalar.vapour.boundary.ymax=-0.1", "its value on ymax is -0.1"),
        ("evaporating_drop", "scalar.vapour.outer.diffusivity=0", "needs a diffusivity in the outer fluid"),
    ],
)
def test_bad_input_exits_with_its_cause(tmp_path, capsys, example, override, message):
    assert main(run_words(tmp_path / "out", override, example=example, base=())) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    "keys", [{}, {"scalar": "heat"}, {"scalar": "heat", "saturation": 1, "latent_heat": 0}]
)
def test_script_is_refused_alike(keys):
    with pytest.raises(InputError, match="mass_flux|latent_heat"):
        PhaseChange(**keys)


def report(capsys):
    printed = capsys.readouterr()
    return {
        line[:30].strip(): line[30:].replace(",", "").split() for line in printed.out.splitlines()
    }, printed.err


def test_check_gives_the_numbers_and_the_thermal_layer(capsys):
    assert check(*steam_bubble()) == 0
    lines, warnings = report(capsys)
    assert float(lines["Jakob number"][0]) == pytest.approx(3.0, rel=1e-3)
    assert float(lines["Stefan number"][0]) == pytest.approx(4216 * 0.989 / 2.257e6, rel=1e-3)
    # Scriven's slope at the bubble is 2 z² ΔT / (Ja R).
    assert float(lines["thermal layer, outer"][0]) == pytest.approx(1e-4 * 3 / (2 * 3.329**2), rel=0.1)
    assert "thermal layer" not in warnings


def test_check_warns_of_a_layer_that_is_thinner_than_the_mesh(capsys):
    assert check(*heated_bubble(0.1)) == 0
    assert "the thermal layer in the outer fluid starts thinner than" in report(capsys)[1]


def test_restart_goes_on_as_the_whole_run_and_refuses_another_latent_heat(tmp_path, capsys):
    example, *base = heated_bubble(0.1, "time={end = 0.04, step = 0.01}", "output={every = 0.02}")
    whole, parts = tmp_path / "whole", tmp_path / "parts"
    assert main(run_words(whole, example=example, base=base)) == 0
    assert main(run_words(parts, "time.end=0.02", example=example, base=base)) == 0
    assert (
        main([*run_words(parts, "phase_change.latent_heat=2", example=example, base=base), "--restart"]) == 2
    )
    assert "phase_change.latent_heat is 1.0 in the checkpoint" in capsys.readouterr().err
    assert main([*run_words(parts, example=example, base=base), "--restart"]) == 0
    assert_same_history(parts, whole)

    results = read_results(whole)
    masses, frame = results.table("diagnostics")["mass_transferred"], results.at(0.04)
    assert masses[-1] > masses[-2] > 0
    assert frame.sample("mass_flux", [[0.7, 0.47]]) > 0
