"""`converge`, and the estimate that it is built on."""

import csv

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

from firedrake_cutfem import InputError, read_results
from firedrake_cutfem.cli import main
from firedrake_cutfem.results.richardson import History, estimate
from verification import exact
from verification.cases import EXAMPLES, load

SIZES = (1.0, 1.45, 2.3)


def histories(error):
    """Of sin(t), each with its own steps."""
    grids = (np.linspace(0, 2, round(90 / size)) for size in SIZES)
    return [
        History(times, np.sin(times) + error(times, size)) for times, size in zip(grids, SIZES, strict=True)
    ]


@given(st.floats(0.6, 3), st.sampled_from([-0.3, 1e-3]), st.sampled_from([1e-9, 1.0, 1e6]))
def test_an_error_that_goes_with_a_power_is_found_in_any_units(order, factor, unit):
    runs = histories(lambda t, size: factor * (1 + t) * size**order)
    found = estimate([History(times, unit * values) for times, values in runs], SIZES, 3, unit)
    assert (found.order, found.error, found.largest_error) == pytest.approx(
        (order, *[3 * abs(factor) * unit] * 2), rel=1e-4
    )


@pytest.mark.parametrize(
    ("error", "doubt"),
    [
        (lambda t, size: 0.01 * t / size, "do not shrink"),
        (lambda t, size: 0.01 * t * size**9, "far off"),
        (lambda t, size: 0.01 * np.sin(9 * size * t) * size**2, "change their shape"),
        (lambda t, size: 0.01 * (2 - t) * size**2 + 1e-5 * (size == SIZES[1]), "at the end"),
    ],
)
def test_other_errors_are_not_estimated(error, doubt):
    found = estimate(histories(error), SIZES, 3, 1.0)
    assert np.isnan(found.error) and doubt in found.doubt


def converge(example, folder, *words):
    status = main(["converge", str(EXAMPLES / f"{example}.toml"), "--output", str(folder), *words])
    if status:
        return status
    with open(folder / "convergence.csv") as file:
        return {
            row.pop("quantity"): {key: float(text) for key, text in row.items()}
            for row in csv.DictReader(file)
        }


def test_a_capillary_waves_error_is_estimated(tmp_path, capsys):
    gauge = "output.gauges.crest={from = [0, -1], to = [0, 1]}"
    settings = [word for key in ("time.end=0.3", "time.step=0.02", gauge) for word in ("--set", key)]
    assert converge("capillary_wave", tmp_path, *settings, "--wall-time", "0.001") == 75
    assert converge("capillary_wave", tmp_path, *settings) == 2 and "--overwrite" in capsys.readouterr().err
    rows = converge("capillary_wave", tmp_path, *settings, "--restart")
    k = 2 * np.pi
    amplitude = 0.01 * exact.wave_amplitude(np.array([0.3]), 0.01826 * k**2, k**3 / 2, 0.25)[0]
    assert (
        1 / 3
        < rows["centroid_x"]["error"] / abs(rows["centroid_x"]["value"] - (0.25 - amplitude * 4 / k**2))
        < 3
    )
    assert (
        rows["crest_first"]["value"]
        == read_results(tmp_path / "run_1").table("measurements")["crest_first"][-1]
    )
    steps = [
        len(read_results(tmp_path / f"run_{number}").table("diagnostics")["time"]) for number in (1, 2, 3)
    ]
    assert steps == sorted(set(steps), reverse=True) and np.std(Image.open(tmp_path / "convergence.png")) > 10


def test_a_stationary_case_has_its_order(tmp_path):
    torque = converge("couette_cell", tmp_path)["xmin_torque"]
    true_error = abs(torque["value"] - exact.couette_torque(0.45 * 3 + 0.55, 1, 1, 2))
    assert 1 / 3 < torque["error"] / true_error < 3


def test_coarser_cases_keep_their_elements_and_the_shape_of_their_cells():
    fine = load("rising_bubble_2d", "mesh.cells=[10, 40]", "method={}", "time.step=auto", "output.every=0.1")
    coarse, factor = fine.coarsened(1.5)
    assert (coarse.tables.mesh.cells, factor) == ([7, 28], pytest.approx(10 / 7))
    assert coarse.written_method.elements == fine.method.elements == "taylor-hood"
    assert (coarse.tables.time.tolerance, coarse.tables.output.every) == pytest.approx(
        (0.005 * factor**2, 3 / 21)
    )
    coarse, factor = load("constriction", "adapt.levels=2").coarsened(4)
    assert (coarse.adapt.levels, factor) == (0, 4)
    with pytest.raises(InputError, match="only by its adapt.levels, and this needs 1"):
        load("constriction").coarsened(2)


@pytest.mark.parametrize(
    ("words", "message"), [("--runs 2", "from 3"), ("--set mesh.cells=[2,3]", "too few")]
)
def test_a_study_that_cannot_be_made_exits_2(tmp_path, capsys, words, message):
    assert converge("rising_bubble_2d", tmp_path / "out", *words.split()) == 2
    assert message in capsys.readouterr().err and not (tmp_path / "out").exists()
