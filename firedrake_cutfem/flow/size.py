"""The size of a case and the memory and the time that it needs, known before its mesh is made."""

import os
import resource
from math import comb, inf, log2
from pathlib import Path
from typing import NamedTuple

from mpi4py import MPI

from .problem.method import Method

GIB = 2**30
# Fitted to runs; docs/performance.md compares the two.
BYTES_PER_RANK = 0.35 * GIB
BYTES_PER_CELL = {2: 1500, 3: 2300}
BYTES_PER_ENTRY = 45
#: For a step with the default solver, by the dimension and whether the elements are P1-iso-P2.
SECONDS_PER_UNKNOWN = {(2, True): 5e-6, (2, False): 1e-5, (3, True): 2e-5, (3, False): 6e-5}
#: For halos, and for the copies of a matrix that parallel assembly makes.
PARALLEL_FACTOR = 1.15
#: Entries in the factors for each unknown: times log₂ n in 2D, and times n^(1/3) in 3D.
FILL = {2: 12, 3: 45}


class Size(NamedTuple):
    #: In one slab, without those that the interface doubles.
    unknowns: int
    memory: float
    #: On one core.
    step_seconds: float

    @classmethod
    def of(
        cls, dimension: int, cell_count: int, method: Method, is_direct: bool, ranks: int, swirl: bool = False
    ) -> "Size":
        """`cell_count` is that of the pressure mesh. Elements yet to be chosen count as the cheaper pair."""
        vertices, components = cell_count / {2: 2, 3: 6}[dimension], dimension + swirl
        is_refined = method.elements != "taylor-hood"
        degree, modes = method.velocity_degree or 2, method.time_degree + 1
        spatial = vertices * (components * degree**dimension + (degree - 1) ** dimension)
        neighbours = (
            {2: 7, 3: 15}[dimension]
            if is_refined
            else {2: 2, 3: 2.9}[dimension] * comb(degree + dimension, dimension)
        )
        entries = spatial * neighbours * (components + 1) * modes**2
        memory = BYTES_PER_ENTRY * entries
        memory += BYTES_PER_CELL[dimension] * cell_count * 2**dimension * (modes + 1) / 2
        if is_direct:
            factorised = spatial * (modes if modes > 2 else 1)
            memory += (
                8
                * FILL[dimension]
                * factorised
                * (log2(factorised + 2) if dimension == 2 else factorised ** (1 / 3))
            )
        seconds = spatial * modes * SECONDS_PER_UNKNOWN[dimension, is_refined]
        memory *= PARALLEL_FACTOR if ranks > 1 else 1
        return cls(round(spatial * modes), ranks * BYTES_PER_RANK + memory, seconds)


def node_memory() -> float:
    """This machine's memory, or the limit of the job's control group if that is lower."""
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    membership = Path("/proc/self/cgroup")
    for line in membership.read_text(encoding="utf-8").splitlines() if membership.exists() else []:
        _, controllers, group = line.split(":", 2)
        for folder in (Path(group), *Path(group).parents):
            for name in ("memory.max", "memory.limit_in_bytes"):
                path = Path(f"/sys/fs/cgroup/{controllers}/{folder}/{name}")
                if os.access(path, os.R_OK) and (text := path.read_text(encoding="utf-8").strip()).isdigit():
                    limits.append(int(text))
    return min(limits)


def process_memory() -> float:
    """What `ulimit -v` and `ulimit -d` leave this process, besides addresses that it has only reserved."""
    addresses, data = (
        inf if (limit := resource.getrlimit(kind)[0]) == resource.RLIM_INFINITY else limit
        for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA)
    )
    if (usage := Path("/proc/self/statm")).exists():
        mapped, resident = map(int, usage.read_bytes().split()[:2])
        addresses -= (mapped - resident) * resource.getpagesize()
    return min(addresses, data)


def available_memory(comm: MPI.Comm) -> float:
    """What the job can use if every rank needs an equal share."""
    node = comm.Split_type(MPI.COMM_TYPE_SHARED)
    share = min(node_memory() / node.size, process_memory())
    node.Free()
    return comm.size * comm.allreduce(share, MPI.MIN)
