"""The command `firedrake-cutfem`, and how it ends."""

import io
import sys
import traceback
import warnings
from importlib import import_module

from .command.arguments import make_parser, split_arguments
from .command.console import BAD_INPUT, FAILED, INTERRUPTED, say
from .support.errors import InputError, LoneFailure, SimulationError
from .support.launcher import is_launched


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
        from .solvers.option_files import petsc_message

        return f"error: PETSc failed: {petsc_message(error)}", FAILED
    return "".join(traceback.format_exception(error)).rstrip(), FAILED


def _perform(words: list[str]) -> int:
    ours, petsc_words = split_arguments(words)
    arguments = make_parser().parse_args(ours)
    module, action = arguments.action  # Each command loads only what it needs.
    return getattr(import_module(f".command.{module}", __package__), action)(arguments, petsc_words)


def _perform_alone(words: list[str]) -> int:
    try:
        return _perform(words)
    except (Exception, KeyboardInterrupt) as error:
        message, status = describe(error)
        say(message, is_error=True)
        return status


def _perform_on_all_ranks(words: list[str]) -> int:
    from mpi4py.MPI import COMM_WORLD as WORLD

    from .support.failures import abort, all_have_failed

    channel = WORLD.Dup()
    try:
        status = _perform(words)
    except (Exception, KeyboardInterrupt) as error:
        message, status = describe(error)
        if isinstance(error, LoneFailure) or not all_have_failed(channel):
            abort(channel, f"{message}\nRank {WORLD.rank} ends the job; its checkpoints are kept.", status)
        say(message, is_error=True)
    WORLD.Barrier()  # The launcher kills all ranks when one fails, perhaps before the message is out.
    channel.Free()
    return status


def main(words: list[str] | None = None) -> int:
    words = sys.argv[1:] if words is None else words
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # An ASCII locale cannot show "Eötvös".
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: say(f"warning: {message}", is_error=True)
        # To start MPI would take a quarter of the time that pictures do.
        is_alone = words[:1] == ["plot"] and not is_launched()
        return (_perform_alone if is_alone else _perform_on_all_ranks)(words)
