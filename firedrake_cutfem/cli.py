"""The command `firedrake-cutfem`. It checks what it can before the slow import of Firedrake."""

import argparse
import os
import sys
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, NoReturn

from mpi4py import MPI

from . import __version__
from .errors import InputError, SimulationError
from .io.case_file import read_case
from .io.collective import on_all, on_root
from .io.resources import Size, check_memory
from .io.results import CHECKPOINTS, ResultsFolder
from .io.stopping import StopRequests
from .solvers.option_files import Options, is_option_name, locate, parse_options, read_options

if TYPE_CHECKING:
    from .io.case_setup import CaseSetup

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
    plot = commands.add_parser("plot", help="draw the results of a run", allow_abbrev=False)
    plot.set_defaults(action=plot_results)
    plot.add_argument("folder", type=Path, metavar="DIR")
    plot.add_argument("--animate", action="store_true", help="write animation.gif too")
    return parser


def split_arguments(words: list[str]) -> tuple[list[str], Options]:
    """Ours, and PETSc's with the contents of any -options_file."""
    ours: list[str] = []
    theirs: list[str] = []
    may_be_value = False
    for word in words:
        is_name = is_option_name(word) and word != "-h"
        is_value = may_be_value and not (
            is_name or word.startswith("--") or word.endswith(".toml") or word == "-h"
        )
        (theirs if is_name or is_value else ours).append(word)
        may_be_value = is_name
    options = parse_options(theirs, "the command line")
    files = [path for name, path in zip(theirs, [*theirs[1:], ""], strict=False) if name == "-options_file"]
    options.pop("options_file", None)
    return ours, {key: value for path in files for key, value in read_options(locate(path)).items()} | options


def start_petsc(options: Options) -> None:
    """PETSc reads some options, such as -log_view, only when it starts, and takes them from `sys.argv`."""
    if "options_left" not in options:
        os.environ["FIREDRAKE_DISABLE_OPTIONS_LEFT"] = "1"  # The simulation reports them itself.
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    arguments = sys.argv
    sys.argv = [
        arguments[0],
        *(word for name, value in options.items() for word in (f"-{name}", value) if word),
    ]
    try:
        import firedrake  # noqa: F401
    finally:
        sys.argv = arguments


def set_up(arguments: argparse.Namespace, options: Options) -> tuple["CaseSetup", Size]:
    case = on_all(WORLD, lambda: read_case(arguments.case, arguments.set))
    folder = arguments.case.parent
    in_file = on_all(
        WORLD,
        lambda: read_options(locate(case.solver.options.strip(), folder)) if case.solver.options else {},
    )
    start_petsc({name: value for name, value in in_file.items() if name.startswith("log_")} | options)
    from .io.case_setup import CaseSetup

    setup = CaseSetup(case, folder, WORLD)
    is_direct = (read_options(setup.options_path) | options).get("pc_type") != "fieldsplit"
    return setup, Size.of(setup.dimension, setup.cell_count, case.make_method(), is_direct, WORLD.size)


def run_case(arguments: argparse.Namespace, options: Options) -> int:
    folder = arguments.output or Path("results") / arguments.case.stem
    with StopRequests(arguments.wall_time) as requests:
        on_root(WORLD, lambda: ResultsFolder(folder).check_usable(arguments.restart or arguments.overwrite))
        if arguments.restart and not on_root(WORLD, lambda: any((folder / CHECKPOINTS).glob("step_*.h5"))):
            raise InputError(
                f"cannot restart: {folder} holds no checkpoint; leave out --restart to start afresh"
            )
        setup, size = set_up(arguments, options)
        if not arguments.ignore_memory:
            check_memory(size, WORLD)
        from .io.run import Run

        say(
            f"Setting up {arguments.case}: about {size.unknowns:,} unknowns. "
            "A first run also compiles its kernels."
        )
        simulation = setup.simulation(options)
        run = Run(setup, simulation, folder)
        if arguments.restart:
            run.resume()
            say(f"Restarting from t = {simulation.time:.6g}.")
        else:
            run.start()
        try:
            reason = run.proceed(requests)
        except SimulationError as error:
            raise SimulationError(f"{error}\nThe results so far are kept in {folder}.") from None
    if reason:
        say(
            f"Stopped by {reason} at t = {simulation.time:.6g} and saved in {folder}. "
            "Continue with --restart."
        )
        return STOPPED
    is_steady = not setup.case.time.stationary and simulation.time < (setup.case.time.end or 0.0) * (1 - 1e-9)
    say(f"{'Steady' if is_steady else 'Done'} at t = {simulation.time:.6g}. The results are in {folder}.")
    return DONE


def say_table(lines: Iterable[tuple[str, str]]) -> None:
    for name, value in lines:
        say(f"{name:<30} {value}")


def check_case(arguments: argparse.Namespace, options: Options) -> int:
    setup, size = set_up(arguments, options)
    from .io import report

    say_table(report.size_lines(setup, size))
    if not arguments.ignore_memory:
        check_memory(size, WORLD)
    say_table(report.physics_lines(setup, setup.simulation(options)))
    say(f"{arguments.case} is valid.")
    return DONE


def plot_results(arguments: argparse.Namespace, options: Options) -> int:
    if options:
        raise InputError(f"plot takes no PETSc options, such as -{next(iter(options))}")
    from .io.plots import plot

    for path in on_root(WORLD, lambda: plot(arguments.folder, arguments.animate)):
        say(f"Wrote {path}")
    return DONE


def main(words: list[str] | None = None) -> int:
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: say(f"warning: {message}", is_error=True)
        try:
            ours, options = split_arguments(sys.argv[1:] if words is None else words)
            arguments = make_parser().parse_args(ours)
            return arguments.action(arguments, options)
        except (InputError, SimulationError) as error:
            say(f"error: {error}", is_error=True)
            WORLD.Barrier()  # The launcher kills all ranks when one fails, perhaps before the message is out.
            return BAD_INPUT if isinstance(error, InputError) else FAILED
        except KeyboardInterrupt:
            say("Interrupted.", is_error=True)
            return INTERRUPTED
