"""Work that may fail on some ranks only, made to fail on all."""

from collections.abc import Callable
from typing import TypeVar

from mpi4py import MPI

from .errors import InputError, SimulationError

Result = TypeVar("Result")


def on_all(comm: MPI.Comm, work: Callable[[], Result]) -> Result:
    """Run `work`, which must not communicate, on every rank. If any rank fails, all raise its error."""
    error: Exception | None = None
    try:
        result = work()
    except (InputError, SimulationError) as caught:
        error = caught
    except OSError as caught:
        error = SimulationError(
            f"cannot write {caught.filename or 'the results'}: {caught.strerror or caught}"
        )
    for failure in comm.allgather(error):
        if failure:
            raise failure
    return result


def on_root(comm: MPI.Comm, work: Callable[[], Result]) -> Result:
    """Run `work` on rank 0, and give every rank its result or its error."""
    return comm.bcast(on_all(comm, lambda: work() if comm.rank == 0 else None))
