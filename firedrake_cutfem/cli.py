"""The command `firedrake-cutfem`. It checks what it can before the slow import of Firedrake."""

import argparse
import io
import os
import sys
import traceback
import warnings
from collections.abc import Iterable
from importlib import import_module
from pathlib import Path
from typing import NoReturn

from mpi4py import MPI

from . import __version__
from .case.case import Case
from .command.resources import check_memory
from .command.stopping import StopRequests
from .flow.problem.method import Method
from .flow.size import Size
from .results.folder import ResultsFolder
from .solvers.option_files import (
    START_UP,
    Options,
    evaluate,
    is_option_name,
    petsc_message,
    read_options,
)
from .support.collective import on_all, on_root
from .support.errors import InputError, SimulationError
from .support.failures import LoneFailure, abort, all_have_failed
from .support.heap import lasting_objects
from .support.launcher import check_one_job, check_parallel_hdf5

DONE, FAILED, BAD_INPUT, STOPPED, INTERRUPTED = 0, 1, 2, 75, 130
WORLD = MPI.COMM_WORLD


def say(text: str, is_error: bool = False) -> None:
    if WORLD.rank == 0:
        print(text, file=sys.stderr if is_error else sys.stdout, flush=True)


class Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see {self.prog} --help")


def duration(text: str) -> float:
    """Seconds, MM:SS or HH:MM:SS."""
    parts = [float(part) for part in text.split(":")]
    if len(parts) > 3 or not sum(parts) > 0 or min(parts) < 0:
        raise ValueError(text)
    return sum(part * 60**k for k, part in enumerate(reversed(parts)))


def make_parser() -> Parser:
    parser = Parser(
        prog="firedrake-cutfem", description="Two-phase flow with cut finite elements.", allow_abbrev=False
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    epilog = (
        "Options with one dash, such as -ksp_monitor or -log_view, are PETSc's. "
        "Exit status: 0 done, 1 the run failed, 2 bad input, 75 stopped early and saved."
    )
    run = commands.add_parser("run", help="simulate a case", epilog=epilog, allow_abbrev=False)
    check = commands.add_parser(
        "check", help="validate a case and print its size and scales", allow_abbrev=False
    )
    for command, action in ((run, run_case), (check, check_case)):
        command.set_defaults(action=action)
        command.add_argument("case", type=Path, metavar="CASE.toml")
        command.add_argument(
            "--set", action="append", default=[], metavar="TABLE.KEY=VALUE", help="override a key of the case"
        )
        command.add_argument(
            "--ignore-memory", action="store_true", help="go on even if the case seems too large"
        )
    check.add_argument("--no-time", action="store_true", help="take no steps to estimate the time")
    run.add_argument(
        "--output", type=Path, metavar="DIR", help="the folder for the results (default: results/CASE)"
    )
    existing = run.add_mutually_exclusive_group()
    existing.add_argument("--restart", action="store_true", help="continue from the newest checkpoint in DIR")
    existing.add_argument("--overwrite", action="store_true", help="replace the results in DIR")
    run.add_argument(
        "--wall-time",
        type=duration,
        metavar="[[HH:]MM:]SS",
        help="save and stop before this much time has passed",
    )
    precompile = commands.add_parser(
        "precompile", help="fill the kernel cache, so that runs start at once", allow_abbrev=False
    )
    precompile.set_defaults(action=precompile_cases)
    precompile.add_argument(
        "cases", type=Path, nargs="*", metavar="CASE.toml", help="default: the usual kinds of case"
    )
    precompile.add_argument(
        "--set", action="append", default=[], metavar="TABLE.KEY=VALUE", help="override a key of each case"
    )
    plot = commands.add_parser("plot", help="draw the results of a run", allow_abbrev=False)
    plot.set_defaults(action=plot_results)
    plot.add_argument("folder", type=Path, metavar="DIR")
    plot.add_argument("--animate", action="store_true", help="write animation.gif too")
    return parser


def split_arguments(words: list[str]) -> tuple[list[str], list[str]]:
    """Ours, and PETSc's."""
    ours: list[str] = []
    theirs: list[str] = []
    may_be_value = False
    for word in words:
        is_name = is_option_name(word) and word != "-h"
        is_value = may_be_value and not (
            is_name or word.startswith("--") or word.endswith(".toml") or word == "-h"
        )
        (theirs if is_name or is_value else ours).append(word)
        may_be_value = is_name and word != "-prefix_pop"
    return ours, theirs


def load_firedrake() -> None:
    """Leave out its plotting, which no command uses, and which would take a fifth of the time."""
    sys.modules["firedrake.pyplot"] = None  # type: ignore[assignment]
    try:
        with lasting_objects():
            import_module(".backend", __package__)  # It checks Firedrake's version, and then loads it.
            import_module(".flow.simulation", __package__)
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
    from .solvers.monitor_files import check_exit_files

    check_exit_files(WORLD)


def set_up(arguments: argparse.Namespace, petsc_words: list[str]) -> tuple[Case, Options]:
    case = Case(arguments.case, arguments.set, WORLD, is_resumed=getattr(arguments, "restart", False))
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


def run_case(arguments: argparse.Namespace, petsc_words: list[str]) -> int:
    on_all(WORLD, check_one_job)
    check_parallel_hdf5(WORLD)
    folder = ResultsFolder(arguments.output or Path("results") / arguments.case.stem)
    try:
        on_root(WORLD, lambda: folder.claim(arguments.restart, arguments.overwrite))
        return run_in(folder.path, arguments, petsc_words)
    finally:
        folder.lock.release()


def run_in(folder: Path, arguments: argparse.Namespace, petsc_words: list[str]) -> int:
    with StopRequests(arguments.wall_time) as requests:
        case, options = set_up(arguments, petsc_words)
        requests.listen()
        if not arguments.ignore_memory:
            check_sizes(case, options, arguments.restart)
        from .command.progress import CompileProgress
        from .command.quality import quality_lines
        from .command.resolution import warn_of_unresolved_shapes
        from .command.run import step_through
        from .results.results import Results
        from .solvers.monitor_files import append_in_database, appending

        if arguments.restart:
            append_in_database(WORLD, keeps_contents=True)
            options |= appending(options, WORLD, keeps_contents=True)
        which = " before adaptation" * (case.adapt.levels > 0)
        unknowns = size_of(case, case.written_method, options).unknowns
        say(f"Setting up {arguments.case}: about {unknowns:,} unknowns{which}.")
        with CompileProgress(WORLD.rank == 0):
            simulation = case.simulation(options, case.adapt)
            if not arguments.restart:
                warn_of_unresolved_shapes(simulation)
            rows = case.run(simulation)
            results = Results(
                folder, simulation, case, restart=arguments.restart, overwrite=arguments.overwrite
            )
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


def say_table(lines: Iterable[tuple[str, str]]) -> None:
    for name, value in lines:
        say(f"{name:<30} {value}")


def check_case(arguments: argparse.Namespace, petsc_words: list[str]) -> int:
    on_all(WORLD, check_one_job)
    check_parallel_hdf5(WORLD)
    case, options = set_up(arguments, petsc_words)
    from .command import advice, report, resolution, transport_report
    from .command.progress import CompileProgress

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
    say_table(advice.saving_lines(case, simulation))
    if not arguments.no_time:
        with CompileProgress(WORLD.rank == 0):
            lines = list(advice.time_lines(case, simulation))
        say_table(lines)
    say(f"{arguments.case} is valid.")
    return DONE


def precompile_cases(arguments: argparse.Namespace, petsc_words: list[str]) -> int:
    if petsc_words:
        raise InputError(f"precompile takes no PETSc options, such as {petsc_words[0]}; set solver.options")
    if WORLD.size > 1:
        raise InputError("precompile uses all cores by itself; start it without mpiexec or srun")
    from .command.precompile import precompile

    say("Compiling. Kernels that are in the cache already are skipped.")
    for name in precompile(arguments.cases, arguments.set):
        say(f"Compiled {name}")
    return DONE


def plot_results(arguments: argparse.Namespace, petsc_words: list[str]) -> int:
    if petsc_words:
        raise InputError(f"plot takes no PETSc options, such as {petsc_words[0]}")
    from .results.plots import plot

    for path in plot(arguments.folder, animate=arguments.animate):
        say(f"Wrote {path}")
    return DONE


def describe(error: BaseException) -> tuple[str, int]:
    """The message and the exit status. Only a fault of ours gets a traceback."""
    if isinstance(error, LoneFailure) and error.__cause__:
        return describe(error.__cause__)
    if isinstance(error, KeyboardInterrupt):
        return "Interrupted.", INTERRUPTED
    if isinstance(error, InputError | SimulationError):
        return f"error: {error}", BAD_INPUT if isinstance(error, InputError) else FAILED
    if isinstance(error, MemoryError):
        return f"error: out of memory; use fewer cells or more nodes. {error}", FAILED
    if type(error).__module__.startswith("petsc4py"):
        return f"error: PETSc failed: {petsc_message(error)}", FAILED
    return "".join(traceback.format_exception(error)).rstrip(), FAILED


def main(words: list[str] | None = None) -> int:
    channel = WORLD.Dup()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # An ASCII locale cannot show "Eötvös".
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: say(f"warning: {message}", is_error=True)
        try:
            ours, petsc_words = split_arguments(sys.argv[1:] if words is None else words)
            arguments = make_parser().parse_args(ours)
            status = arguments.action(arguments, petsc_words)
        except (Exception, KeyboardInterrupt) as error:
            message, status = describe(error)
            if isinstance(error, LoneFailure) or not all_have_failed(channel):
                abort(
                    channel, f"{message}\nRank {WORLD.rank} ends the job; its checkpoints are kept.", status
                )
            say(message, is_error=True)
    WORLD.Barrier()  # The launcher kills all ranks when one fails, perhaps before the message is out.
    channel.Free()
    return status
