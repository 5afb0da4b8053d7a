"""The options files, and ranks."""

from functools import cache
from pathlib import Path

import firedrake as fd
import numpy as np
import pytest
from commands import SOLVER_COLUMNS
from mpi4py import MPI

from firedrake_cutfem import Case, InputError, Simulation
from firedrake_cutfem.solvers import schur, velocity
from verification import regimes
from verification.cases import EXAMPLES, history, load

SHORT = ("mesh.cells=[8, 16]", "time.end=0.15", "time.step=0.05")


@cache
def rise_velocity(degree, preset, **options):
    overrides = (f"time.degree={degree}", f"solver.options={preset}")
    return history("rising_bubble_2d", *SHORT, *overrides, **options)["velocity_y"]


@pytest.mark.parametrize("degree", [0, 1])
@pytest.mark.parametrize("preset", ["direct", "fieldsplit", "scalable", "selfp"])
def test_preset_equals_a_plain_factorisation(preset, degree):
    assert rise_velocity(degree, preset, snes_atol=1e-8) == pytest.approx(
        rise_velocity(degree, "direct", pc_type="lu", snes_atol=1e-8), rel=1e-6
    )


@pytest.mark.parametrize(
    ("preset", "options"),
    [
        (Path(__file__).with_name("released_fieldsplit.opts"), {}),
        ("fieldsplit", {"fieldsplit_velocity_pc_type": "gamg", "snes_atol": 1e-8}),
        ("fieldsplit", {"fieldsplit_velocity_smoother_pc_type": "lu", "ksp_rtol": 1e-10}),
    ],
)
def test_released_options_and_replaced_parts_solve_exactly(preset, options):
    expected = rise_velocity(1, "direct", pc_type="lu", snes_atol=1e-8)
    assert rise_velocity(1, preset, **options) == pytest.approx(expected, rel=1e-6)


def test_default_tolerance_saves_iterations_and_stays_far_below_the_error_in_time():
    def run(step, **options):
        short = ("mesh.cells=[8, 16]", "time.end=0.6", f"time.step={step}", "solver.options=fieldsplit")
        columns = history("rising_bubble_2d", *short, **options)
        return columns["velocity_y"], columns["linear_iterations"].sum()

    (default, few), (exact, many), (finer, _) = run(0.1), run(0.1, snes_atol=1e-8), run(0.05)
    assert abs(default - exact).max() < 0.05 * abs(finer[::2] - exact).max()
    assert few < 0.7 * many


@pytest.mark.parametrize("elements", ["p1-iso-p2", "taylor-hood"])
@pytest.mark.parametrize(
    "regime",
    [regimes.Regime(1000, 50, 0.25, outer_viscosity=0.01), regimes.Regime(1000, 0.001, 0.25)],
    ids=["water and air", "viscous drop"],
)
def test_fieldsplit_iterations_are_few(elements, regime):
    assert regimes.count(2, 16, 1, regime, elements) <= 35


@pytest.mark.parallel(4)
def test_borders_through_the_interface_leave_the_pressure_as_good_as_exact_factors(monkeypatch):
    regime = regimes.Regime(10, 10, 0.25)
    default = regimes.count(2, 16, 1, regime)
    monkeypatch.setitem(regimes.ONE_SOLVE, "fieldsplit_pressure_mass_pc_type", "lu")
    assert default <= regimes.count(2, 16, 1, regime) + 1


@pytest.mark.parametrize("preset", ["fieldsplit", pytest.param("scalable", marks=pytest.mark.parallel(2))])
def test_iterations_converge_for_a_cubic_velocity(preset):
    cubic = (*SHORT, "time.end=0.05", "method.elements=taylor-hood", "method.velocity_degree=3")
    found, expected = (
        history("rising_bubble_2d", *cubic, f"solver.options={name}") for name in (preset, "direct")
    )
    assert found["velocity_y"] == pytest.approx(expected["velocity_y"], rel=1e-6)
    assert found["linear_iterations"][-1] < 30 * found["linear_solves"][-1]


def test_passes_of_a_step_share_their_preconditioners(monkeypatch):
    made = []
    for module, name in ((schur, "PressureSolvers"), (velocity, "CoarseSolver")):
        kind = getattr(module, name)
        monkeypatch.setattr(module, name, lambda *arguments, kind=kind: made.append(kind) or kind(*arguments))
    passes = ("method.coupling_tolerance=1e-7", "outer.viscosity=1000")
    iterative, direct = (
        history("rising_bubble_2d", *SHORT, *passes, f"solver.options={preset}", snes_atol=1e-8)
        for preset in ("fieldsplit", "direct")
    )
    steps = len(direct["time"]) - 1
    assert iterative["linear_solves"].sum() > 2 * steps
    assert len(made) == 2 * steps
    assert iterative["velocity_y"] == pytest.approx(direct["velocity_y"], rel=1e-6)


def test_sweeps_in_one_pass_converge_as_two_smoothings_do():
    def iterations(**options):
        inertial = ("solver.options=fieldsplit", "time.step=0.01", "time.end=0.03")
        options |= {"fieldsplit_velocity_smoother_sweeps": 1, "snes_atol": 1e-8}
        return history("rising_bubble_2d", *SHORT, *inertial, **options)["linear_iterations"].sum()

    # A smoother with a Krylov method of its own is applied twice.
    assert iterations() == pytest.approx(iterations(fieldsplit_velocity_smoother_ksp_type="preonly"), abs=1)


def test_fine_meshes_get_more_sweeps_at_the_interface():
    coarse, fine = (regimes.count(2, n, 0, regimes.Regime(1000, 1000, 0.25), "taylor-hood") for n in (12, 48))
    assert fine <= 1.25 * coarse


def test_solver_parameters_may_be_a_name_a_path_or_a_dict(tmp_path):
    path = tmp_path / "my options.opts"
    path.write_text("-ksp_type preonly  # one solve\n-pc_type lu\n-pc_factor_mat_solver_type mumps\n")
    problem, counts = load("rising_bubble_2d", *SHORT).problem, []
    for parameters in ("fieldsplit", path, {"ksp_type": "preonly", "pc_type": "lu"}):
        simulation = Simulation(problem, solver_parameters=parameters)
        simulation.step(0.01)
        row = simulation.diagnostics()
        counts.append(row["linear_iterations"] / row["linear_solves"])
    assert counts[0] > 3 and counts[1:] == [1, 1]
    with pytest.raises(InputError, match="did you mean 'fieldsplit'"):
        Simulation(problem, solver_parameters="feildsplit")


def compare_with_one_rank(example, *overrides, **options):
    rows = []
    for comm in (fd.COMM_WORLD, MPI.COMM_SELF):
        case = Case(EXAMPLES / f"{example}.toml", overrides, comm)
        *_, last = case.run(case.simulation(options))
        # The residual is a small difference of the energies, and has their error.
        last["energy_residual"] += last["kinetic_energy"] + last["dissipated"]
        rows.append([value for name, value in last.items() if not name.endswith(SOLVER_COLUMNS)])
    np.testing.assert_allclose(*rows, rtol=1e-6, atol=1e-7)


@pytest.mark.parallel(3)
def test_three_ranks_equal_one():
    # Without balancing, the top rank holds no interface.
    compare_with_one_rank(
        "rising_bubble_2d",
        *SHORT,
        "method.redistancing_tolerance=0",
        "solver.options=direct",
        "adapt.rebalance=false",
    )
    compare_with_one_rank("rising_bubble_2d", *SHORT, "solver.options=fieldsplit", snes_atol=1e-8)


@pytest.mark.parallel(2)
def test_two_ranks_equal_one_with_a_coarse_level():
    viscous = ("solver.options=fieldsplit", "outer.viscosity=1000", "time.end=0.05")
    compare_with_one_rank("rising_bubble_2d", *SHORT, *viscous, snes_atol=1e-9)


@pytest.mark.parametrize(
    "example",
    [
        pytest.param("rising_bubble_2d_fast", marks=pytest.mark.parallel(3)),
        pytest.param("bubble_3d_fast", marks=pytest.mark.parallel(4)),
    ],
)
def test_taylor_hood_takes_as_many_iterations_on_several_ranks(example):
    counts = []
    for comm in (fd.COMM_WORLD, MPI.COMM_SELF):
        overrides = ["solver.options=fieldsplit", "time.step=0.04", "time.end=0.12"]
        case = Case(EXAMPLES / f"{example}.toml", overrides, comm)
        counts.append(sum(row["linear_iterations"] for row in case.run(case.simulation())))
    assert counts[0] < 1.3 * counts[1]
