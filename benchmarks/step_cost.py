"""The time and the memory of a step. Run nothing else meanwhile."""

import json
import resource
import sys
from collections.abc import Sequence
from time import perf_counter
from typing import Any

import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI

from firedrake_cutfem import Simulation
from firedrake_cutfem.flow.size import GIB, Size
from firedrake_cutfem.solvers.newton import ScaledSystem
from firedrake_cutfem.solvers.option_files import Options
from firedrake_cutfem.support import timing
from verification.cases import load

from . import plain_flow
from .harness import Bench, execute


def _peak_memory() -> float:
    return MPI.COMM_WORLD.allreduce(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / GIB)


def _mumps_seconds(simulation: Simulation) -> float:
    """A fresh factorisation of the last slab's whole matrix, with default settings."""
    iteration = simulation.make_stepper().iteration
    system = ScaledSystem(iteration.slab, iteration.hints)
    matrix = system.jacobian()
    system.pin_pressure(matrix)
    lu = PETSc.PC().create(matrix.comm)
    lu.setOperators(matrix), lu.setType("lu"), lu.setFactorSolverType("mumps")
    start = perf_counter()
    lu.setUp()
    seconds = perf_counter() - start
    lu.destroy(), matrix.destroy()
    return seconds


def measure(
    example: str, skipped: int, timed: int, overrides: Sequence[str] = (), options: Options | None = None
) -> dict[str, Any]:
    """Means over `timed` steps, after `skipped` ones that compile kernels and fill caches."""
    case = load(example, *overrides)
    simulation = case.simulation(options or {})
    steps = simulation.run(case.tables.time.end, case.tables.time.step)
    for _ in range(skipped):
        next(steps)
    timing.seconds.clear()
    start, memory, iterations = perf_counter(), [], 0
    for _ in range(timed):
        iterations += next(steps)["linear_iterations"]
        memory.append(_peak_memory())
    seconds = (perf_counter() - start) / timed
    domain, is_2d = case.domain, case.domain.dimension == 2
    size = Size.of(domain.dimension, domain.cell_count, case.method, is_2d, MPI.COMM_WORLD.size)
    return {
        "step": seconds,
        "phases": {name: second / timed for name, second in timing.seconds.items()},
        "memory": memory,
        "estimate": size.memory / GIB,
        "unknowns": simulation.make_stepper().iteration.slab.unknowns.size,
        "iterations": iterations / timed,
        "mumps": np.median([_mumps_seconds(simulation) for _ in range(5)]) if is_2d else None,
    }


def _in_own_process(*arguments: Any, ranks: int = 1) -> dict[str, Any]:
    output, _ = execute([sys.executable, "-m", __name__, json.dumps(arguments)], ranks)
    return json.loads(output.splitlines()[-1])


def _phases(bench: Bench, result: dict[str, Any]) -> None:
    rows = sorted(result["phases"].items(), key=lambda row: -row[1])
    bench.table(["phase", "seconds a step"], [*rows, ("whole step", result["step"])], digits=3)


def _for_both_factors(**options: str) -> Options:
    return {prefix + name: value for prefix in ("spatial_", "band_") for name, value in options.items()}


def step_2d(bench: Bench) -> None:
    result = _in_own_process("rising_bubble_2d", 4, 80)
    _phases(bench, result)
    bench.say(
        f"MUMPS, {result['unknowns']} unknowns: {result['mumps']:.3g} s; "
        f"estimate {result['estimate']:.2f} GiB"
    )
    bench.target("a step over a fresh MUMPS factorisation", result["step"] / result["mumps"], high=0.4)
    bench.target("peak memory in GiB", result["memory"][-1], high=1.5e9 / GIB)
    bench.target("its growth over the last 40 steps", result["memory"][-1] / result["memory"][39], high=1.02)
    others = {
        "MUMPS, minimum fill": ([], _for_both_factors(pc_type="lu")),
        "MUMPS, minimum degree": ([], _for_both_factors(pc_type="lu", mat_mumps_icntl_7="0")),
        "UMFPACK": ([], _for_both_factors(pc_type="lu", pc_factor_mat_solver_type="umfpack")),
        "new factors at every step": ([], {"slab_reuse": "0"}),
        "trapezoidal rule": (["method.time_quadrature=trapezoidal"], {}),
        "fieldsplit": (["solver.options=fieldsplit"], {}),
    }
    runs = {label: _in_own_process("rising_bubble_2d", 4, 80, *other) for label, other in others.items()}
    bench.table(
        ["change", "seconds a step", "over a MUMPS factorisation"],
        ([label, run["step"], run["step"] / run["mumps"]] for label, run in runs.items()),
        digits=3,
    )
    # Each run is measured by its own factorisation, because a shared machine's speed drifts between runs.
    rivals = (run for label, run in runs.items() if label.startswith(("MUMPS", "UMFPACK")))
    share = result["step"] / result["mumps"] / min(run["step"] / run["mumps"] for run in rivals)
    bench.target("the share of a run that the built-in LU saves", 1 - share, low=0.2)


def step_3d(bench: Bench) -> None:
    def bubble(cells: str, ranks: int) -> dict[str, Any]:
        return _in_own_process("bubble_3d_ellipsoidal", 1, 4, [f"mesh.cells={cells}"], ranks=ranks)

    runs = {
        "9 × 9 × 18": bubble("[9, 9, 18]", 1),
        "20 × 20 × 40": bubble("[20, 20, 40]", 1),
        "20 × 20 × 40, two ranks": bubble("[20, 20, 40]", 2),
    }
    small, large, parallel = runs.values()
    _phases(bench, large)
    bench.table(
        [
            "pressure mesh",
            "unknowns",
            "seconds a step",
            "iterations a step",
            "peak GiB",
            "estimated GiB",
        ],
        (
            [
                k,
                r["unknowns"],
                r["step"],
                r["iterations"],
                r["memory"][-1],
                r["estimate"],
            ]
            for k, r in runs.items()
        ),
        digits=3,
    )
    plain = json.loads(execute([sys.executable, "-m", plain_flow.__name__, 20])[0].splitlines()[-1])
    bench.say(f"One fluid in plain Firedrake: {plain['step']:.3g} s, {plain['iterations']} iterations")
    tenfold = 10 * small["unknowns"] / large["unknowns"]
    bench.target("a step over plain Firedrake's", large["step"] / plain["step"], high=2)
    bench.target("peak kB an unknown", large["memory"][-1] * GIB / 1000 / large["unknowns"], high=6)
    bench.target("time for ten times the unknowns", tenfold * large["step"] / small["step"], high=11)
    bench.target(
        "memory for ten times the unknowns", tenfold * large["memory"][-1] / small["memory"][-1], high=11
    )
    bench.target("speed-up on two ranks", large["step"] / parallel["step"], 1.7)


if __name__ == "__main__":
    PETSc.Sys.Print(json.dumps(measure(*json.loads(sys.argv[1]))))
