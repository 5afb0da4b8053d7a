"""The commands `run` and `check`. They check what they can before the slow import of Firedrake."""

import argparse
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path

from mpi4py.MPI import COMM_WORLD as WORLD

from ..case.case import Case
from ..flow.problem.method import Method
from ..flow.size import Size
from ..results.folder import ResultsFolder
from ..solvers.option_files import START_UP, Options, evaluate, read_options
from ..support.collective import on_all, on_root
from ..support.errors import SimulationError
from ..support.heap import lasting_objects
from ..support.launcher import check_one_job, check_parallel_hdf5
from .console import DONE, STOPPED, say, say_table
from .resources import check_memory
from .stopping import StopRequests


def load_firedrake() -> None:
    """Leave out its plotting, which no command uses, and which would take a fifth of the time."""
    sys.modules["firedrake.pyplot"] = None  # type: ignore[assignment]
    try:
        with lasting_objects():
            import_module("..backend", __package__)  # It checks Firedrake's version, and then loads it.
            import_module("..flow.simulation", __package__)
    finally:
        del sys.modules["firedrake.pyplot"]


def start_petsc(options: Options) -> None:
    """PETSc reads some options, such as -log_view, only when it starts, and takes them from `sys.argv`."""
    if "options_left" not in options:
        os.environ["FIREDRAKE_DISABLE_OPTIONS_LEFT"] = "1"  # The simulation reports them itself.
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    evaluate(os.environ.get("PETSC_OPTIONS", ""), "PETSC_OPTIONS")  # PETSc's start would end in a stack dump.
    arguments = sys.argv
    sys.argv = [
        arguments[0],
        *(word for name, value in options.items() for word in (f"-{name}", value) if word),
    ]
    try:
        if "firedrake" not in sys.modules:
            load_firedrake()
    finally:
        sys.argv = arguments
    from ..solvers.monitor_files import check_exit_files

    check_exit_files(WORLD)


def set_up(arguments: argparse.Namespace, petsc_words: list[str]) -> tuple[Case, Options]:
    case = Case(arguments.case, arguments.set, WORLD, is_resumed=arguments.restart)
    given = on_all(WORLD, lambda: read_options(None, petsc_words))
    options = on_all(WORLD, lambda: read_options(case.options_path, petsc_words))
    start_petsc({name: value for name, value in options.items() if name.startswith(START_UP)} | given)
    return case, options


def size_of(case: Case, method: Method, options: Options) -> Size:
    domain, is_direct = case.domain, options.get("pc_type") != "fieldsplit"
    return Size.of(domain.dimension, domain.cell_count, method, is_direct, WORLD.size, case.tables.mesh.swirl)


def check_sizes(case: Case, options: Options, is_restart: bool = False) -> None:
    """Before the mesh is made, and again once that has decided the elements, unless a checkpoint will."""
    check_memory(size_of(case, case.written_method, options), WORLD)
    if not is_restart:
        check_memory(size_of(case, case.method, options), WORLD, 'set method.elements = "p1-iso-p2", ')


@contextmanager
def claimed(path: Path, restart: bool, overwrite: bool) -> Iterator[None]:
    """Lock a run's folder, before anything slow is done for it."""
    folder = ResultsFolder(path)
    try:
        on_root(WORLD, lambda: folder.claim(restart, overwrite))
        yield
    finally:
        folder.lock.release()


def check_launch() -> None:
    on_all(WORLD, check_one_job)
    check_parallel_hdf5(WORLD)


def run_case(arguments: argparse.Namespace, petsc_words: list[str]) -> int:
    check_launch()
    folder = arguments.output or Path("results") / arguments.case.stem
    with (
        claimed(folder, arguments.restart, arguments.overwrite),
        StopRequests(arguments.wall_time) as requests,
    ):
        return run_in(folder, *set_up(arguments, petsc_words), arguments, requests)


def run_in(
    folder: Path, case: Case, options: Options, arguments: argparse.Namespace, requests: StopRequests
) -> int:
    requests.listen()
    if not arguments.ignore_memory:
        check_sizes(case, options, arguments.restart)
    from ..results.results import Results
    from ..solvers.monitor_files import append_in_database, appending
    from .progress import CompileProgress
    from .quality import quality_lines
    from .resolution import warn_of_unresolved_shapes
    from .run import step_through

    if arguments.restart:
        append_in_database(WORLD, keeps_contents=True)
        options = options | appending(options, WORLD, keeps_contents=True)
    which = " before adaptation" * (case.tables.adapt.levels > 0)
    unknowns = size_of(case, case.written_method, options).unknowns
    say(f"Setting up {arguments.case}: about {unknowns:,} unknowns{which}.")
    with CompileProgress(WORLD.rank == 0):
        simulation = case.simulation(options, case.adapt)
        if not arguments.restart:
            warn_of_unresolved_shapes(simulation)
        rows = case.run(simulation)
        results = Results(folder, simulation, case, restart=arguments.restart, overwrite=arguments.overwrite)
    if arguments.restart:
        say(f"Restarting from t = {simulation.time:.6g}.")
    try:
        reason = step_through(case, rows, results, requests)
    except SimulationError as error:
        raise SimulationError(f"{error}\nThe results so far are kept in {folder}.") from None
    if reason:
        on_root(WORLD, lambda: ResultsFolder(folder).mark_stopped(reason))
        say(
            f"Stopped by {reason} at t = {simulation.time:.6g} and saved in {folder}. "
            "Continue with --restart."
        )
        return STOPPED
    time = case.tables.time
    if not time.stationary:
        say_table(quality_lines(simulation, folder))
    is_steady = not time.stationary and simulation.time < (time.end or 0.0) * (1 - 1e-9)
    say(f"{'Steady' if is_steady else 'Done'} at t = {simulation.time:.6g}. The results are in {folder}.")
    return DONE


def check_case(arguments: argparse.Namespace, petsc_words: list[str]) -> int:
    check_launch()
    case, options = set_up(arguments, petsc_words)
    from . import advice, phase_change_report, report, resolution, transport_report
    from .progress import CompileProgress

    if not arguments.ignore_memory:
        check_sizes(case, options)
    size = size_of(case, case.method, options)
    say_table(report.size_lines(case, size))
    with CompileProgress(WORLD.rank == 0):
        simulation = case.simulation(options, case.adapt)
        resolution.warn_of_unresolved_shapes(simulation)
    if simulation.adapt.levels:
        size = report.adapted_size(simulation)
        say_table(report.adaptation_lines(simulation, size))
    say_table(report.physics_lines(case, simulation))
    say_table(transport_report.transport_lines(simulation))
    say_table(phase_change_report.phase_change_lines(simulation))
    say_table(advice.saving_lines(case, simulation))
    if not arguments.no_time:
        with CompileProgress(WORLD.rank == 0):
            lines = list(advice.time_lines(case, simulation))
        say_table(lines)
    say(f"{arguments.case} is valid.")
    return DONE
