"""The run that `initial.results` names."""

import warnings
from pathlib import Path

from mpi4py import MPI

from ..flow.earlier import EarlierFlow
from ..flow.problem.adapt import Adapt
from ..storage.checkpoint import Checkpoints
from .case import Case


def earlier_flow(case_file: Path, checkpoints: Path, comm: MPI.Comm) -> EarlierFlow:
    """A checkpoint of a fixed mesh holds no cells, so the run's own case makes that again. Collective."""
    case = Case(case_file, {"output": {}, "solver": {}}, comm, is_resumed=True)
    with warnings.catch_warnings():  # They would be about a start that is not taken.
        warnings.simplefilter("ignore", RuntimeWarning)
        simulation = case.simulation(adapt=Adapt(rebalance=False))
    state, _ = Checkpoints(checkpoints, comm, {}, lambda *_: []).load_newest(simulation.state, "read it")
    simulation.load(state, anew=True)
    return EarlierFlow(simulation.live)
