"""What the command prints, and its exit statuses."""

import sys
from collections.abc import Iterable

DONE, FAILED, BAD_INPUT, STOPPED, INTERRUPTED = 0, 1, 2, 75, 130


def say(text: str, is_error: bool = False) -> None:
    """On the first rank. A process that has not started MPI is the only one."""
    if (mpi := sys.modules.get("mpi4py.MPI")) is None or mpi.COMM_WORLD.rank == 0:
        print(text, file=sys.stderr if is_error else sys.stdout, flush=True)


def say_table(lines: Iterable[tuple[str, str]]) -> None:
    for name, value in lines:
        say(f"{name:<30} {value}")
