"""A case that starts from the results of another."""

import shutil

import numpy as np
import pytest
from commands import FORMAT_1, assert_same_history, launch, run_words

from firedrake_cutfem import InputError, Results, read_results
from firedrake_cutfem.cli import main
from verification.cases import QUARTER, RIGHT_HALF, load, simulation

TWO_BUBBLES = "interface.inside=hypot(x - 0.5, y - 0.5) < 0.25 or hypot(x - 0.5, y - 1.3) < 0.17"
HALF = (*RIGHT_HALF, "mesh.cells=[5, 20]", "time.step=0.05")
HEAT = (
    "scalar.heat={outer = {diffusivity = 0.01, initial = 'y'}, inner = {diffusivity = 0.01, initial = 5}}",
)


@pytest.fixture(scope="module")
def earlier(tmp_path_factory):
    folder = tmp_path_factory.mktemp("earlier")
    assert main(run_words(folder, base=(*HALF, TWO_BUBBLES, *HEAT, "time.end=0.4"))) == 0
    return folder


def last(folder, table="diagnostics"):
    columns = read_results(folder).table(table)
    return {name: values[columns["time"] == columns["time"][-1]] for name, values in columns.items()}


def saved(folder, example, *overrides):
    case = load(example, *overrides)
    with Results(folder, running := case.simulation(), case):
        return running


def test_on_the_same_mesh_it_goes_on_as_the_earlier_run_does(earlier, tmp_path):
    shutil.copytree(earlier, tmp_path, dirs_exist_ok=True)
    assert main([*run_words(tmp_path, base=(*HALF, TWO_BUBBLES, *HEAT, "time.end=0.5")), "--restart"]) == 0
    *_, row = simulation("rising_bubble_2d", *HALF, *HEAT, f"initial.results={earlier}").run(0.1, 0.05)
    assert row["time"] == 0.1
    for name in ("volume", "centroid_y", "velocity_y", "kinetic_energy", "heat_inner", "heat_outer"):
        assert row[name] == pytest.approx(last(tmp_path)[name][0], rel=3e-3), name


@pytest.mark.parametrize(
    "overrides",
    [
        ("mesh.cells=[13, 27]", "inner.density=10", "boundary.xmax=no-slip"),
        (*RIGHT_HALF, "mesh.cells=[7, 26]", "method.elements=taylor-hood"),
        (*RIGHT_HALF, "mesh.cells=[1, 3]", "adapt.levels=3"),
    ],
    ids=["whole", "curved", "adapted"],
)
def test_each_body_keeps_its_volume_and_its_motion(earlier, overrides):
    started = simulation(
        "rising_bubble_2d", *overrides, "interface={surface_tension = 1}", f"initial.results={earlier}"
    )
    before, bodies = last(earlier, "bodies"), sorted(started.bodies(), key=lambda row: row["centroid_y"])
    assert started.time == started.diagnostics()["volume_correction"] == 0
    for name, tolerance in (("volume", 1e-9), ("centroid_y", 1 / 20**2), ("velocity_y", 0.05)):
        assert [body[name] for body in bodies] == pytest.approx(
            before[name][before["centroid_y"].argsort()], rel=tolerance
        )
    assert started.probes({"left": (0.9, 0.6)})["left_velocity_y"] == pytest.approx(
        read_results(earlier).at(0.4).sample("velocity_y", (0.1, 0.6)), rel=0.1
    )


@pytest.mark.parametrize("void", ["inner", "outer"])
def test_a_void_takes_a_fluids_place(earlier, void):
    started = simulation(
        "rising_bubble_2d", "mesh.cells=[9, 17]", f"{void}={{void = true}}", f"initial.results={earlier}"
    )
    assert started.diagnostics()["volume"] == pytest.approx(last(earlier)["volume"][0], rel=1e-9)


def test_a_larger_box_continues_the_outer_fluid(earlier):
    with pytest.warns(RuntimeWarning, match="reaches beyond"):
        taller = ("mesh.box=[[0, 0], [1, 2.7]]", "mesh.cells=[9, 23]")
        started = simulation("rising_bubble_2d", *taller, *HEAT, f"initial.results={earlier}")
    assert started.diagnostics()["volume"] == pytest.approx(last(earlier)["volume"][0], rel=1e-9)
    assert started.probes({"top": (0.3, 2.6)})["top_heat"] == pytest.approx(2, abs=0.1)


def test_a_longer_tank_keeps_its_level(tmp_path):
    saved(tmp_path, "rising_bubble_2d", "mesh.cells=[4, 8]", "interface.inside=y < 0.83")
    with pytest.warns(RuntimeWarning, match="reaches beyond"):
        started = simulation(
            "rising_bubble_2d",
            "mesh.box=[[0, 0], [1.7, 2]]",
            "mesh.cells=[6, 7]",
            f"initial.results={tmp_path}",
        )
    assert started.diagnostics()["volume"] == pytest.approx(1.7 * 0.83)


def test_a_body_between_the_nodes_of_a_base_mesh_is_found(tmp_path):
    small = ("mesh.cells=[1, 2]", "adapt.levels=7", "interface.inside=hypot(x - 0.39, y - 0.61) < 0.015")
    before = saved(tmp_path, "rising_bubble_2d", *small).diagnostics()
    started = simulation("rising_bubble_2d", *small, f"initial.results={tmp_path}")
    assert started.diagnostics()["volume"] == pytest.approx(before["volume"], rel=1e-9) != 0


def test_an_adapted_mesh_in_3d_is_read(tmp_path):
    before = saved(tmp_path, "bubble_3d_ellipsoidal", *QUARTER, "mesh.cells=[3, 3, 6]", "adapt.levels=1")
    started = simulation(
        "bubble_3d_ellipsoidal", *QUARTER, "mesh.cells=[5, 5, 9]", f"initial.results={tmp_path}"
    )
    assert started.diagnostics()["volume"] == pytest.approx(before.diagnostics()["volume"], rel=1e-9)


@pytest.mark.parametrize("version", [1, 2, 3])
def test_it_starts_from_every_stored_format(version):
    folder = FORMAT_1.with_name(f"format_{version}")
    row = simulation("rising_bubble_2d", "mesh.cells=[16, 32]", f"initial.results={folder}").diagnostics()
    assert row["volume"] == pytest.approx(last(folder)["volume"][0], rel=1e-9)
    assert row["velocity_y"] == pytest.approx(last(folder)["velocity_y"][0], rel=0.05)


def test_two_ranks_start_alike_and_a_restart_needs_no_earlier_run(earlier, tmp_path):
    source = shutil.copytree(earlier, tmp_path / "spin up")

    def words(name, end):
        return run_words(
            tmp_path / name,
            base=("mesh.cells=[8, 16]", "time.step=0.05", f"time.end={end}", f"initial.results={source}"),
        )

    assert main(words("straight", 0.2)) == launch(words("stopped", 0.1), ranks=2).returncode == 0
    shutil.rmtree(source)
    assert main([*words("stopped", 0.2), "--restart"]) == 0
    assert_same_history(tmp_path / "stopped", tmp_path / "straight")


def test_what_it_cannot_start_from_is_named(earlier, tmp_path, capsys):
    with Results(tmp_path, simulation("rising_bubble_2d", "mesh.cells=[4, 8]")):
        pass
    for example, overrides, message in (
        ("rising_bubble_2d", [f"initial.results={tmp_path / 'none'}"], "holds no checkpoint"),
        ("rising_bubble_2d", [f"initial.results={tmp_path}"], "a script gave its Results no case"),
        (
            "bubble_axisymmetric",
            [f"initial.results={earlier}"],
            "that run is 2D, and this case is axisymmetric",
        ),
        (
            "rising_bubble_2d",
            [f"initial.results={earlier}", "mesh.box=[[0, 5], [1, 7]]"],
            "nothing in common",
        ),
    ):
        with pytest.raises(InputError, match=message):
            simulation(example, *overrides)
    before = np.loadtxt(earlier / "bodies.csv", skiprows=1, delimiter=",")
    assert main([*run_words(earlier, f"initial.results={earlier}"), "--overwrite"]) == 2
    assert "would replace them" in capsys.readouterr().err
    assert np.array_equal(before, np.loadtxt(earlier / "bodies.csv", skiprows=1, delimiter=","))
