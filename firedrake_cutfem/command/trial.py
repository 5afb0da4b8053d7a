"""How long a step of a case takes on this machine, from a few that are tried."""

import warnings
from itertools import islice
from time import perf_counter

import numpy as np

from ..case.case import Case
from ..flow.simulation import Simulation
from ..support.errors import InputError, SimulationError

#: After the first step, which compiles, the trial ends with the step that passes either of these.
SECONDS, MOST_STEPS = 2.0, 20
#: A case with more unknowns on each rank is tried on a coarser mesh that has about so many.
MOST_UNKNOWNS = 150_000


def _seconds_of_steps(case: Case, simulation: Simulation) -> float:
    """Their mean, with the measurements that a run takes after each."""
    time, output, seconds = case.tables.time, case.tables.output, []
    rows = (next(case.run(simulation)) for _ in range(2)) if time.stationary else case.run(simulation)
    started = perf_counter()
    for _ in islice(rows, 1 + MOST_STEPS):
        simulation.boundaries(), simulation.bodies(), simulation.probes(output.probes)
        simulation.measurements(output.gauge_ends(), case.integrals)
        seconds.append(case.comm.bcast(perf_counter() - started))
        started = perf_counter()
        if sum(seconds[1:]) > SECONDS:
            break
    return float(np.mean(seconds[1:] or seconds))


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
            scale = unknowns / simulation.diagnostics()["unknowns"]
            return scale * _seconds_of_steps(case, simulation)
    except SimulationError as error:
        warnings.warn(f"no time is estimated, since {error}", RuntimeWarning, stacklevel=1)
        return None
