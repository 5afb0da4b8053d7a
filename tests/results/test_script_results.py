"""Results that a script writes for a problem of its own."""

import shutil
from dataclasses import replace

import pytest
from commands import FORMAT_1

from firedrake_cutfem import Case, Fluid, InputError, Results, Simulation, SimulationError, plot
from firedrake_cutfem.results.pictures import Pictures
from verification.cases import load
from verification.measures import read_columns


def bubble(cells="[8, 16]", **changes):
    return Simulation(replace(load("rising_bubble_2d", f"mesh.cells={cells}").problem, **changes))


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*.*")}


def test_failed_script_has_saved_and_a_restart_is_checked(tmp_path):
    running = bubble(boundary_names={4: "the lid"})
    with pytest.raises(SimulationError), Results(tmp_path, running, probes={"p": (0.5, 0.5)}) as results:
        for size in (0.05, 0.05, 1e4):
            running.step(size)
            results.write()
            results.write()
    assert list(read_columns(tmp_path, "probes")["time"]) == [0, 0.05, 0.1]
    assert {"3_force_y", "the_lid_force_y"} < set(read_columns(tmp_path, "boundaries"))
    assert Pictures(tmp_path).times == [0, 0.1]

    before, fresh = contents(tmp_path), bubble()
    for message, simulation, options in (
        ("already holds results", fresh, {}),
        ("outside the mesh", fresh, {"overwrite": True, "probes": {"q": (2, 0)}}),
        ("every must be a positive number", fresh, {"overwrite": True, "every": 0}),
        ("inner.density is 100.0 in the checkpoint", bubble(inner=Fluid(50, 1)), {"restart": True}),
        ("561 nodes in the checkpoint", bubble("[4, 8]"), {"restart": True}),
    ):
        with pytest.raises(InputError, match=message):
            Results(tmp_path, simulation, **options)
    assert contents(tmp_path) == before
    Results(tmp_path, fresh, restart=True)
    assert fresh.diagnostics()["velocity_y"] == running.diagnostics()["velocity_y"]


def test_stationary_solution_replaces_the_first_rows(tmp_path):
    case = load("drop_at_rest")
    drop = case.simulation()
    with Results(tmp_path, drop, case) as results:
        for _ in case.run(drop):
            results.write()
    assert read_columns(tmp_path)["linear_solves"].item() > 0
    surface = Pictures(tmp_path).whole("interface", 0)
    assert abs(surface.fields["velocity"]).max() > 0


def test_script_continues_results_of_format_1_without_their_case(tmp_path):
    shutil.copytree(FORMAT_1, tmp_path, dirs_exist_ok=True)
    running = Simulation(Case(tmp_path / "case_as_run.toml").problem)
    with Results(tmp_path, running, restart=True):
        running.step(0.05)
    assert list(read_columns(tmp_path)["time"]) == [0, 0.05, 0.1, 0.15]
    assert all(path.exists() for path in plot(tmp_path))
    other = Case(tmp_path / "case_as_run.toml", "interface.surface_tension=1")
    with pytest.raises(InputError, match="surface_tension is 24.5 in the checkpoint"):
        Results(tmp_path, other.simulation(), other, restart=True)
