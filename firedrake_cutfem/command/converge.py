"""The command `converge`: a case and coarser versions of it, and the errors that their differences show."""

import argparse
from contextlib import ExitStack
from itertools import pairwise
from pathlib import Path

from mpi4py.MPI import COMM_WORLD as WORLD

from ..case.case import Case
from ..results.convergence import remove_report, report
from ..support.collective import on_root
from ..support.errors import InputError, SimulationError
from ..support.names import has_checkpoint
from .cases import check_launch, check_sizes, claimed, run_in, set_up
from .console import DONE, say
from .stopping import StopRequests

#: Of one run's cells and steps to the next one's. With twice the size, the third would seldom hold the flow.
RATIO = 1.5
#: Runs that are closer than this differ by little more than their noise.
LEAST_RATIO = 1.2
LEAST_RUNS, MOST_RUNS = 3, 6


def _versions(case: Case, count: int) -> list[tuple[Case, float]]:
    """The finest first, each with the size of its cells over the case's."""
    ratio = 2.0 if case.tables.mesh.file else RATIO
    versions = [(case, 1.0), *(case.coarsened(ratio**k) for k in range(1, count))]
    if any(coarse < LEAST_RATIO * fine for (_, fine), (_, coarse) in pairwise(versions)):
        raise InputError(f"mesh.cells: {case.tables.mesh.cells} are too few to give {count} different runs")
    return versions


def converge_case(arguments: argparse.Namespace, petsc_words: list[str]) -> int:
    if not LEAST_RUNS <= arguments.runs <= MOST_RUNS:
        raise InputError(f"--runs must be from {LEAST_RUNS}, the least that show an order, to {MOST_RUNS}")
    check_launch()
    output = arguments.output or Path("results") / f"{arguments.case.stem}_convergence"
    folders = [output / f"run_{number}" for number in range(1, arguments.runs + 1)]
    restarts = on_root(WORLD, lambda: [arguments.restart and has_checkpoint(folder) for folder in folders])
    with ExitStack() as stack:
        for folder, restart in zip(folders, restarts, strict=True):
            stack.enter_context(claimed(folder, restart, arguments.overwrite))
        requests = stack.enter_context(StopRequests(arguments.wall_time))
        case, options = set_up(argparse.Namespace(**vars(arguments) | {"restart": False}), petsc_words)
        if not arguments.ignore_memory:
            check_sizes(case, options)
        versions = _versions(case, arguments.runs)
        on_root(WORLD, lambda: remove_report(output))
        # The cheapest comes first, and so does any failure.
        for folder, restart, (version, size) in reversed(list(zip(folders, restarts, versions, strict=True))):
            say(f"\n{folder.name}: cells and steps {size:.3g} times the case's")
            try:
                choices = argparse.Namespace(**vars(arguments) | {"restart": restart})
                if (status := run_in(folder, version, options, choices, requests)) != DONE:
                    return status
            except (InputError, SimulationError) as error:
                cure = "\nIf that run is too coarse for the flow, start from a finer case." * (size > 1)
                raise type(error)(f"{folder.name}: {error}{cure}") from None
        for line in on_root(WORLD, lambda: report(output, folders, [size for _, size in versions])):
            say(line)
    return DONE
