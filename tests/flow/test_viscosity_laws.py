"""Viscosities that depend on the shear rate, against exact profiles."""

import pytest
from commands import run_words

from firedrake_cutfem.cli import main
from verification.layers import STATIONARY, layered_flow
from verification.measures import read_columns


@pytest.mark.parametrize("name", ["two Bingham fluids", "power laws, n = 0.5 over 1.5"])
def test_layers_reach_their_profile_from_rest_in_few_iterations(name):
    running, error = layered_flow(name, *STATIONARY)
    assert error < 0.002 and running.diagnostics()["nonlinear_iterations"] < 15


def test_viscosity_that_turns_negative_stops_the_run_saved(tmp_path, capsys):
    fading = ("outer.viscosity=(0.5 - t * y) / (1 + shear_rate)^0.5", "mesh.cells=[4, 8]", "time.step=0.13")
    assert main(run_words(tmp_path, *fading, "time.degree=0", example="layered_bingham", base=())) == 1
    assert "the outer viscosity is negative or zero near (" in capsys.readouterr().err
    columns = read_columns(tmp_path)
    assert columns["time"][-1] == 0.39 and (tmp_path / "checkpoints" / "step_000003.h5").exists()
    assert columns["viscosity_outer_max"][0] == pytest.approx(0.5)
