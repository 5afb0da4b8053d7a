"""Work that may fail on some ranks only, made to fail on all."""

from collections.abc import Callable
from typing import TYPE_CHECKING, TypeVar

from .errors import InputError, SimulationError

if TYPE_CHECKING:
    from mpi4py import MPI

Result = TypeVar("Result")


def reporting_writes(work: Callable[[], Result]) -> Result:
    """Run `work`, and name the file that it cannot write."""
    try:
        return work()
    except OSError as caught:
        cause = caught.strerror or caught
        raise SimulationError(f"cannot write {caught.filename or 'the results'}: {cause}") from None


def on_all(comm: "MPI.Comm", work: Callable[[], Result]) -> Result:
    """Run `work`, which must not communicate, on every rank. If any rank fails, all raise its error."""
    error: Exception | None = None
    try:
        result = reporting_writes(work)
    except (InputError, SimulationError) as caught:
        error = caught
    for failure in comm.allgather(error):
        if failure:
            raise failure
    return result


def on_root(comm: "MPI.Comm", work: Callable[[], Result]) -> Result:
    """Run `work` on rank 0, and give every rank its result or its error."""
    return comm.bcast(on_all(comm, lambda: work() if comm.rank == 0 else None))
