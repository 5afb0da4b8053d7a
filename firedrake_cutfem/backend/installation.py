"""What the kernels need of PETSc's build and of the processor."""

import hashlib
import platform
from functools import cache
from pathlib import Path

import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI

from ..support.errors import InputError

#: The type of PETSc's indices, and so of Firedrake's numbers for cells and nodes, for C code.
INDEX_TYPEDEF = f"#include <stdint.h>\ntypedef {np.dtype(PETSc.IntType).name}_t Index;\n"
CPU_INFO = Path("/proc/cpuinfo")
# What x86, ARM, POWER and RISC-V call the model and its instruction sets. Other lines differ between cores.
_MODEL_KEYS = {
    "vendor_id",
    "cpu family",
    "model",
    "flags",
    "CPU implementer",
    "CPU part",
    "Features",
    "cpu",
    "isa",
}


def check_scalars() -> None:
    if (scalar := np.dtype(PETSc.ScalarType)) != np.float64:
        raise InputError(
            f"this PETSc computes with {scalar.name}, and firedrake_cutfem needs real numbers in double "
            "precision; use a Firedrake that is built on a real PETSc, not a complex or single-precision one"
        )


@cache
def processor_key() -> str:
    """Tells processors apart that cannot share code which is compiled with -march=native."""
    lines = CPU_INFO.read_text(encoding="utf-8").splitlines() if CPU_INFO.exists() else []
    model = {line for line in lines if line.partition(":")[0].strip() in _MODEL_KEYS}
    description = repr((platform.machine(), sorted(model) or platform.processor()))
    return hashlib.sha256(description.encode()).hexdigest()[:16]


@cache
def _keep_one_object() -> None:
    PETSc.Vec().create(PETSc.COMM_WORLD).incRef()
    PETSc.garbage_cleanup(PETSc.COMM_WORLD)


def prevent_hang_at_exit(comm: MPI.Comm) -> None:
    """PETSc's last cleanup is collective, but a rank skips it if it has no objects left. After an adjoint's
    tape, that depends on the order in which each rank's Python collects its garbage. Collective."""
    if comm.size > 1 and comm == PETSc.COMM_WORLD.tompi4py():
        _keep_one_object()
