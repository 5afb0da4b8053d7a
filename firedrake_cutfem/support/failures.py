"""Errors that strike some ranks only, while the others wait in a collective call that will never end.

A rank that fails looks for the others on a communicator of its own. If they all come, the error is an
ordinary one. If they do not, nothing collective may be called any more, and the job must be aborted.
"""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from time import monotonic, sleep
from typing import NoReturn

from mpi4py import MPI

from .errors import LoneFailure

#: The seconds that a failed rank waits for the others, and then for word from a lower one that failed too.
PATIENCE, ELECTION = 3.0, 1.0
_CHANNEL = MPI.Comm.Create_keyval(delete_fn=lambda comm, key, channel: channel.Free())


def _happens_within(seconds: float, has_happened: Callable[[], bool]) -> bool:
    deadline = monotonic() + seconds
    while not has_happened():
        if monotonic() > deadline:
            return False
        sleep(0.001)
    return True


def all_have_failed(channel: MPI.Comm) -> bool:
    """For a rank that has failed. `channel` must carry nothing else."""
    return _happens_within(PATIENCE, channel.Ibarrier().Test)


@contextmanager
def failing_together(comm: MPI.Comm) -> Iterator[None]:
    """An error leaves this block on every rank, or else as a `LoneFailure`. Collective."""
    if not isinstance(channel := comm.Get_attr(_CHANNEL), MPI.Comm):
        comm.Set_attr(_CHANNEL, channel := comm.Dup())
    try:
        yield
    except Exception as error:
        if isinstance(error, LoneFailure) or all_have_failed(channel):
            raise
        raise LoneFailure(f"rank {comm.rank} failed while others went on: {error}") from error


def abort(channel: MPI.Comm, message: str, status: int) -> NoReturn:
    """End the job. Of the ranks that call this, the lowest prints its message."""
    notices = [channel.Isend(b"", rank) for rank in range(channel.rank + 1, channel.size)]

    def lower_rank_has_failed() -> bool:
        MPI.Request.Testall(notices)
        return channel.Iprobe()

    if _happens_within(ELECTION, lower_rank_has_failed):
        sleep(ELECTION + PATIENCE)  # That rank ends this one.
    print(message, file=sys.stderr, flush=True)
    channel.Abort(status)
