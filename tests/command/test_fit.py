"""The command `fit`, on data from the case's own runs."""

import csv

import numpy as np
import pytest
from commands import launch

from firedrake_cutfem import cli
from firedrake_cutfem.command import fit_runs
from verification.cases import EXAMPLES, history, load

COARSE = ("mesh.cells=[6, 6]", "time.end=0.006", "time.step=5e-4", "method.elements=p1-iso-p2")
TRUTH = {"sigma": 0.06, "mu": 0.03}


def words(data, output, *further, settings=COARSE):
    given = [word for setting in settings for word in ("--set", setting)]
    case = str(EXAMPLES / "ringing_drop.toml")
    return ["fit", case, "--data", str(data), "--output", str(output), *given, *further]


@pytest.fixture(scope="module")
def columns():
    return history("ringing_drop", *COARSE, *(f"constants.{name}={value}" for name, value in TRUTH.items()))


def written(path, columns, *names):
    np.savetxt(
        path, np.column_stack([columns[name] for name in names]), delimiter=",", header=",".join(names)
    )
    return path


def fitted(folder):
    with open(folder / "fit.csv") as file:
        return {row["name"]: float(row["value"]) for row in csv.DictReader(file)}


def test_fit_recovers_the_constants_and_keeps_its_result(columns, tmp_path, capsys):
    data = written(tmp_path / "data.csv", columns, "time", "max_y", "wall_time")
    assert cli.main(command := words(data, tmp_path, "--vary", "Sigma", "mu")) == 0
    assert fitted(tmp_path) == pytest.approx(TRUTH, rel=2e-3) and (tmp_path / "fit.png").exists()
    shown = capsys.readouterr()
    assert "13 values of max_y." in shown.out and "misfit" in shown.out and not shown.err
    assert cli.main(command) == 2 and "--overwrite" in capsys.readouterr().err


def test_gradient_by_the_constants_agrees_with_differences(columns, tmp_path, monkeypatch):
    """They decide a density, a viscosity, the surface tension, and the shape through an expression."""
    monkeypatch.setattr(fit_runs, "MANY_CONSTANTS", 1)
    case = load("ringing_drop", *COARSE, "time.end=0.002", "inner.density=2e4 * sigma")
    times, names = np.array([0.0007, 0.0007, 0.0018, 0.002]), ["sigma", "mu", "squeeze"]
    data = fit_runs.Measured(["area", "kinetic_energy"], np.array([0, 1, 0, 1]), times, 0 * times)
    runs, values = (
        fit_runs.CaseRuns(case, {"snes_atol": 1e-12}, names, data, [0]),
        np.array([0.05, 0.02, 0.95]),
    )
    weights = 1 / runs.start(values)
    runs.predict(values, 4)
    for slope, change in zip(runs.gradient(weights), 1e-6 * np.diag(values), strict=True):
        above, below = (weights @ runs.difference(values + sign * change, 4) for sign in (1, -1))
        assert slope == pytest.approx((above - below) / (2 * change.sum()), rel=1e-3)


@pytest.mark.parametrize(
    "column, further, reason",
    [
        ("max_y", (), "column 'max_y'"),
        ("area", ("--set", "boundary.xmax={type = 'slip', slip_length = 'sigma'}"), "slip_length"),
    ],
    ids=["column", "key"],
)
def test_fit_goes_on_with_differences_where_the_adjoint_has_no_derivative(
    columns, tmp_path, capsys, monkeypatch, column, further, reason
):
    monkeypatch.setattr(fit_runs, "MANY_CONSTANTS", 1)
    data = written(
        tmp_path / "data.csv", {name: values[:7] for name, values in columns.items()}, "time", column
    )
    assert cli.main(words(data, tmp_path, "--vary", "sigma", "--set", "constants.mu=0.03", *further)) == 0
    assert fitted(tmp_path)["sigma"] == pytest.approx(0.06, rel=2e-3)
    assert reason in capsys.readouterr().out


def test_trial_that_fails_gives_no_prediction(capsys):
    data = fit_runs.Measured(["area"], np.zeros(1, int), np.array([1e-3]), np.ones(1))
    runs = fit_runs.CaseRuns(load("ringing_drop", *COARSE), {}, ["mu"], data, [0])
    assert runs.predict(np.array([-1.0]), 1) is None and "A trial has failed" in capsys.readouterr().out


@pytest.mark.parametrize(
    "table, further, message",
    [
        ("time,max_y\n0,1\n", ("--vary", "sigmaa"), "did you mean 'sigma'"),
        ("time,max_y\n0,1\n", ("--vary", "mu", "--set", "inner.viscosity=0.1"), "does not use this constant"),
        ("time,max_yy\n0,1\n", ("--vary", "mu"), "no column 'max_yy'; did you mean 'max_y'"),
        ("time,max_y\n0,1\n", ("--vary", "mu", "sigma"), "too few"),
        ("time,max_y\n0,1\n6,1\n", ("--vary", "mu"), "beyond the case's time.end"),
    ],
)
def test_bad_request_is_refused_and_leaves_nothing(tmp_path, capsys, table, further, message):
    (data := tmp_path / "data.csv").write_text(table)
    assert cli.main(words(data, tmp_path / "out", *further)) == 2
    assert message in capsys.readouterr().err and not (tmp_path / "out").exists()


def test_fit_spares_its_own_data(tmp_path, capsys):
    (data := tmp_path / "fit.csv").write_text("time,max_y\n0,1\n")
    assert cli.main(words(data, tmp_path, "--vary", "mu", "--overwrite")) == 2
    assert "its own data" in capsys.readouterr().err


def test_fit_on_two_ranks(columns, tmp_path):
    data = written(
        tmp_path / "data.csv", {name: values[:7] for name, values in columns.items()}, "time", "area"
    )
    result = launch(words(data, tmp_path, "--vary", "sigma", "--set", "constants.mu=0.03"), ranks=2)
    assert result.returncode == 0, result.stderr
    assert fitted(tmp_path)["sigma"] == pytest.approx(0.06, rel=2e-3)
