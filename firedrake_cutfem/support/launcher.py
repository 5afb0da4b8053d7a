"""Checks that a parallel job has been started, and installed, so that it can work."""

import os
from typing import TYPE_CHECKING

from .errors import InputError

if TYPE_CHECKING:  # Importing it starts MPI, which a reader of results does without.
    from mpi4py import MPI

#: Where launchers say how many processes they start. Within a Slurm job mpiexec decides, so it comes first.
_PROCESS_COUNTS = {"OMPI_COMM_WORLD_SIZE": "mpiexec", "PMI_SIZE": "mpiexec", "SLURM_STEP_NUM_TASKS": "srun"}
_CURES = {
    "mpiexec": "use the mpiexec of the MPI that Firedrake was built with",
    "srun": "srun gave MPI no PMI, so use srun --mpi=pmix, or mpiexec",
}


def is_launched() -> bool:
    """Whether a launcher has started this process, perhaps as one of several."""
    return any(name in os.environ for name in (*_PROCESS_COUNTS, "PMIX_RANK"))


def serial_copies() -> str:
    """Describe the fault if this process is one of several that MPI has not joined; else the empty text."""
    from mpi4py import MPI

    name = next((count for count in _PROCESS_COUNTS if count in os.environ), "")
    count = os.environ.get(name, "")
    # Of the tasks of `srun --pty`, only the first runs anything.
    is_terminal = name.startswith("SLURM") and "SLURM_PTY_PORT" in os.environ
    if MPI.COMM_WORLD.size > 1 or is_terminal or not count.isdigit() or int(count) < 2:
        return ""
    launcher = "srun" if name == "PMI_SIZE" and "SLURM_STEP_ID" in os.environ else _PROCESS_COUNTS[name]
    return (
        f"{launcher} has started {count} serial copies in place of one job with {count} ranks; "
        f"{_CURES[launcher]}. If each copy runs a case of its own, set {name}=1 for it"
    )


def check_one_job() -> None:
    if fault := serial_copies():
        raise InputError(fault)


def check_parallel_hdf5(comm: "MPI.Comm") -> None:
    """Several ranks write a checkpoint together. Collective."""
    if comm.size == 1:
        return
    import h5py

    if not all(comm.allgather(h5py.get_config().mpi)):
        raise InputError(
            f"this h5py is serial, so {comm.size} ranks cannot write a checkpoint; build it on PETSc's HDF5: "
            "CC=mpicc HDF5_MPI=ON HDF5_DIR=... pip install --force-reinstall --no-deps --no-binary h5py h5py"
        )


def core_count() -> int:
    """The number of cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
