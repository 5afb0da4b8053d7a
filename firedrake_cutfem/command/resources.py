"""Refusing a case that would not fit in memory."""

from math import isfinite

from mpi4py import MPI

from ..flow.size import GIB, Size, available_memory, process_memory
from ..support.errors import InputError


def check_memory(size: Size, comm: MPI.Comm, remedy: str = "") -> None:
    """`remedy` starts the list of what the user can do."""
    if size.memory > (available := available_memory(comm)):
        has_ulimit = comm.allreduce(isfinite(process_memory()), MPI.LOR)
        raise InputError(
            f"mesh: {size.unknowns:,} unknowns need about {size.memory / GIB:,.1f} GiB of memory, "
            f"and there are {available / GIB:.1f} GiB; {'raise the ulimit, ' * has_ulimit}{remedy}"
            "use fewer cells or more nodes, or try anyway with --ignore-memory"
        )
