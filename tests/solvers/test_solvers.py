"""The options files, and ranks."""

from functools import cache

import firedrake as fd
import numpy as np
import pytest
from mpi4py import MPI

from firedrake_cutfem import Case, InputError, Simulation
from verification import regimes
from verification.cases import EXAMPLES, history, load

SHORT = ("mesh.cells=[8, 16]", "time.end=0.15", "time.step=0.05")


@cache
def rise_velocity(degree, preset, **options):
    overrides = (f"time.degree={degree}", f"solver.options={preset}")
    return history("rising_bubble_2d", *SHORT, *overrides, **options)["velocity_y"]


@pytest.mark.parametrize("degree", [0, 1])
@pytest.mark.parametrize("preset", ["direct", "fieldsplit", "selfp"])
def test_preset_equals_a_plain_factorisation(preset, degree):
    assert rise_velocity(degree, preset) == pytest.approx(
        rise_velocity(degree, "direct", pc_type="lu"), rel=1e-6
    )


@pytest.mark.parametrize(("degree", "limit"), [(0, 50), (1, 70)])
def test_fieldsplit_iterations_are_few_for_water_and_air(degree, limit):
    assert regimes.count(2, 16, degree, regimes.Regime(1000, 50, 0.25, outer_viscosity=0.01)) <= limit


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


def compare_with_one_rank(example, *overrides):
    rows = []
    for comm in (fd.COMM_WORLD, MPI.COMM_SELF):
        case = Case(EXAMPLES / f"{example}.toml", overrides, comm)
        *_, last = case.run(case.simulation())
        rows.append(
            [value for name, value in last.items() if not name.endswith(("iterations", "solves", "time"))]
        )
    np.testing.assert_allclose(*rows, rtol=1e-6, atol=1e-7)


@pytest.mark.parallel(3)
def test_three_ranks_equal_one():
    # The top rank holds no interface.
    compare_with_one_rank(
        "rising_bubble_2d", *SHORT, "method.redistancing_tolerance=0", "method.conserve_volume=true"
    )
    compare_with_one_rank("rising_bubble_2d", *SHORT, "solver.options=fieldsplit")
