"""Fills the kernel cache by taking one step of each case on a coarse mesh, in a process of its own."""

import argparse
import os
import subprocess
import sys
import warnings
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from math import ceil
from pathlib import Path
from tempfile import TemporaryDirectory

import tomli_w
from mpi4py.MPI import COMM_WORLD as WORLD

from ..case.case import Case
from ..support.errors import InputError, SimulationError
from ..support.launcher import core_count
from ..support.text import decode
from .console import DONE, say
from .usual_cases import usual_cases

#: The first mesh that is tried has this many cells along its longest side, and the least along any.
COARSEST, LEAST_CELLS = 8, 4


def _coarser_versions(path: Path, overrides: Sequence[str]) -> Iterator[list[str]]:
    """Overrides for finer and finer meshes, the last of which is the case's own. Kernels suit any mesh."""
    tables = Case(path, overrides).tables
    overrides = [*overrides, f"adapt.levels={min(tables.adapt.levels, 1)}"]
    cells, longest = tables.mesh.cells or [0], COARSEST
    while longest < max(cells):
        counts = [min(max(ceil(count * longest / max(cells)), LEAST_CELLS), count) for count in cells]
        yield [*overrides, f"mesh.cells={counts}"]
        longest *= 2
    yield overrides[:-1]


def _take_one_step(case: Case, needs_interface: bool) -> None:
    """Do all that `run` does up to its first step's output."""
    from ..results.results import Results
    from .resolution import warn_of_unresolved_shapes

    simulation = case.simulation(adapt=case.adapt)
    if needs_interface and not simulation.live.interface.exists():
        raise InputError("this mesh is too coarse for the interface")
    warn_of_unresolved_shapes(simulation)
    with TemporaryDirectory() as folder, Results(folder, simulation, case) as results:
        next(case.run(simulation))
        results.write()


def compile_case(path: Path, overrides: Sequence[str]) -> None:
    """A mesh that is too coarse for the case's shapes or patches gives way to the next."""
    from .. import backend
    from ..cut.assembly.matrices import blocks_library

    blocks_library()
    *coarser, own = _coarser_versions(path, overrides)
    for version in coarser:
        try:
            _take_one_step(Case(path, version), needs_interface=True)
            break
        except (InputError, SimulationError):
            continue
    else:
        _take_one_step(Case(path, own), needs_interface=False)
    backend.wait_for_builds()


def _in_own_process(name: str, path: Path, overrides: Sequence[str]) -> str:
    # An explicit environment leaves out what MPI has added to this process's.
    environment = {"OMP_NUM_THREADS": "1", "FIREDRAKE_DISABLE_OPTIONS_LEFT": "1", **os.environ}
    command = [sys.executable, "-m", __name__, str(path), *overrides]
    result = subprocess.run(command, env=environment, capture_output=True)
    if result.returncode:
        cause = (
            decode(result.stderr).strip()[-2000:] or f"its process ended with the status {result.returncode}"
        )
        raise (InputError if result.returncode == 2 else SimulationError)(f"{name}: {cause}")
    return name


def _compile_all(cases: Mapping[str, Path], overrides: Sequence[str]) -> Iterator[str]:
    for name, path in cases.items():
        try:
            Case(path, overrides)
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
    pool = ThreadPoolExecutor(core_count())
    try:
        jobs = [pool.submit(_in_own_process, name, path, overrides) for name, path in cases.items()]
        yield from (job.result() for job in as_completed(jobs))
    finally:
        pool.shutdown(cancel_futures=True)


def precompile(paths: Sequence[Path], overrides: Sequence[str]) -> Iterator[str]:
    """Compile the kernels of the cases in `paths`, or else of the usual kinds. Yields their names."""
    with TemporaryDirectory() as folder:
        cases = {str(path): path for path in paths}
        for number, (name, table) in enumerate(() if paths else usual_cases()):
            cases[name] = Path(folder, f"{number}.toml")
            cases[name].write_text(tomli_w.dumps(table), encoding="utf-8")
        yield from _compile_all(cases, overrides)


def precompile_cases(arguments: argparse.Namespace, petsc_words: list[str]) -> int:
    if petsc_words:
        raise InputError(f"precompile takes no PETSc options, such as {petsc_words[0]}; set solver.options")
    if WORLD.size > 1:
        raise InputError("precompile uses all cores by itself; start it without mpiexec or srun")
    say("Compiling. Kernels that are in the cache already are skipped.")
    for name in precompile(arguments.cases, arguments.set):
        say(f"Compiled {name}")
    return DONE


if __name__ == "__main__":
    warnings.simplefilter("ignore")  # They would be about the coarse mesh.
    case_file, *settings = sys.argv[1:]
    del sys.argv[1:]  # PETSc would read them.
    try:
        compile_case(Path(case_file), settings)
    except (InputError, SimulationError) as failure:
        print(failure, file=sys.stderr)
        sys.exit(2 if isinstance(failure, InputError) else 1)
