"""Resident memory as a parallel run goes on."""

import json
import os
import sys
from pathlib import Path

from .harness import Bench, execute

STEPS, SETTLED = 300, 40


def measure(preset: str) -> None:
    """Prints all ranks' resident bytes after each step."""
    from verification.cases import simulation

    running = simulation("rising_bubble_2d", "mesh.cells=[20, 40]", f"solver.options={preset}")
    comm, resident = running.cut.mesh.comm, []
    for _ in running.run(end=STEPS * 0.005, step=0.005):
        pages = int(Path("/proc/self/statm").read_text().split()[1])
        resident.append(comm.allreduce(pages * os.sysconf("SC_PAGESIZE")))
    if comm.rank == 0:
        print(json.dumps(resident))


def memory(bench: Bench) -> None:
    for preset in ("direct", "fieldsplit"):
        command = [sys.executable, "-c", f"from benchmarks.memory import measure; measure({preset!r})"]
        resident = json.loads(execute(command, max(bench.arguments.ranks, 2))[0])
        steps = range(SETTLED, STEPS + 1, 52)
        bench.table(["step", *map(str, steps)], [["MiB", *(resident[k - 1] / 2**20 for k in steps)]])
        growth = max(resident[SETTLED:]) / resident[SETTLED - 1] - 1
        bench.target(f"{preset}: growth of the resident memory after step {SETTLED}", growth, high=0.02)
