"""Resident memory as a parallel run goes on."""

import json
import os
import sys
from pathlib import Path

from .harness import Bench, execute

STEPS, SETTLED, CHANGES = 300, 40, 200


def _resident_bytes() -> int:
    return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGESIZE")


def measure(preset: str) -> None:
    """Prints all ranks' resident bytes after each step."""
    from verification.cases import simulation

    running = simulation("rising_bubble_2d", "mesh.cells=[20, 40]", f"solver.options={preset}")
    comm, resident = running.cut.mesh.comm, []
    for _ in running.run(end=STEPS * 0.005, step=0.005):
        resident.append(comm.allreduce(_resident_bytes()))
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


def measure_changes() -> None:
    """The same with a new mesh before every step."""
    from firedrake_cutfem.flow.adaptation.fine_zone import FineZone
    from verification.cases import simulation

    FineZone.is_left = lambda *_: True
    running = simulation("rising_bubble_2d", "mesh.cells=[4, 8]", "adapt.levels=2")
    comm = running.problem.mesh.comm
    resident = [comm.allreduce(_resident_bytes()) for _ in running.run(end=3.0, step=3.0 / CHANGES)]
    if comm.rank == 0:
        print(json.dumps(resident))


def adapt_memory(bench: Bench) -> None:
    command = [sys.executable, "-c", "from benchmarks.memory import measure_changes; measure_changes()"]
    resident = json.loads(execute(command, bench.arguments.ranks)[0])
    changes = range(SETTLED, CHANGES + 1, 40)
    bench.table(["changes", *map(str, changes)], [["MiB", *(resident[k - 1] / 2**20 for k in changes)]])
    growth = max(resident[SETTLED:]) / max(resident[:SETTLED]) - 1
    bench.target(f"growth of the resident memory after {SETTLED} changes", growth, high=0.05)
