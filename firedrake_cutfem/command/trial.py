"""How long a step of a case takes on this machine, from a few that are tried."""

import warnings
from itertools import islice
from time import perf_counter

import numpy as np

from .. import backend
from ..case.case import Case
from ..flow.adaptation.costs import CUT_WEIGHT
from ..flow.simulation import Simulation
from ..support.errors import InputError, SimulationError

#: After the first step, which compiles, the trial ends with the step that passes either of these.
SECONDS, MOST_STEPS = 2.0, 20
#: A case with over twice these unknowns on each rank is tried on a coarser mesh that has about so many.
MOST_UNKNOWNS = 50_000
#: A flow that has developed needs more iterations than one that starts, and its steps take so much longer.
DEVELOPED = 1.25


def _seconds_of_steps(case: Case, simulation: Simulation) -> float:
    """Their mean, with the measurements that a run takes after each."""
    time, output, seconds = case.tables.time, case.tables.output, []
    rows = (next(case.run(simulation)) for _ in range(2)) if time.stationary else case.run(simulation)
    started = perf_counter()
    for _ in islice(rows, 1 + MOST_STEPS):
        simulation.boundaries(), simulation.solids(), simulation.bodies(), simulation.probes(output.probes)
        simulation.measurements(output.gauge_ends(), case.integrals)
        seconds.append(case.comm.bcast(perf_counter() - started))
        started = perf_counter()
        if sum(seconds[1:]) > SECONDS:
            break
    return float(np.mean(seconds[1:] or seconds))


def _growth_of_work(first: dict[str, float], simulation: Simulation, end: float) -> float:
    """By the middle of the run, if an inlet goes on feeding the interface as it has since the `first` row."""
    last, cut = simulation.diagnostics(), simulation.cut
    rate = min(
        (last[name] / first[name] - 1) / last["time"] if first[name] else 0.0 for name in ("volume", "area")
    )
    cells, cut_cells = cut.mesh.comm.allreduce(
        np.array([owned := backend.owned_count(cut.mesh), cut.cells[:owned].sum()])
    )
    # Bodies stay compact, so the cut cells grow more slowly than what these hold.
    later = min(cut_cells * (1 + max(rate, 0.0) * end / 2) ** (1 - 1 / cut.mesh.geometric_dimension), cells)
    return float((cells + CUT_WEIGHT * later) / (cells + CUT_WEIGHT * cut_cells))


def _stand_in(case: Case, unknowns: float) -> Case | None:
    """The case on a coarser mesh, if it is too large for a trial and has one."""
    excess = unknowns / (MOST_UNKNOWNS * case.comm.size)
    try:
        return case.coarsened(excess ** (1 / case.domain.dimension))[0] if excess > 2 else None
    except InputError:
        return None


def step_seconds(case: Case, simulation: Simulation) -> float | None:
    """None if the steps fail. `simulation` is at the case's start, and may be moved on. Collective."""
    unknowns = simulation.diagnostics()["unknowns"]
    try:
        with warnings.catch_warnings():  # The run will give them.
            warnings.simplefilter("ignore", RuntimeWarning)
            if smaller := _stand_in(case, unknowns):
                case, simulation = smaller, smaller.simulation(simulation.options.values, smaller.adapt)
            first = simulation.diagnostics()
            seconds = _seconds_of_steps(case, simulation) * unknowns / first["unknowns"]
    except SimulationError as error:
        warnings.warn(f"no time is estimated, since {error}", RuntimeWarning, stacklevel=1)
        return None
    time = case.tables.time
    return (
        seconds
        if time.stationary
        else DEVELOPED * seconds * _growth_of_work(first, simulation, time.end or 0.0)
    )
