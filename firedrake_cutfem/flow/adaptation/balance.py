"""When the ranks' shares of the work have become too uneven. Everything is collective."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from ..live import LiveState
from .costs import loads, steps_for_a_change

#: An adapted mesh's partition is replaced at once at this imbalance, if it has been this much better.
UNEVEN, WORSENING = 1.2, 0.03


def imbalance(live: LiveState) -> float:
    """How many times as long as a balanced one a step takes, if each phase waits for its slowest rank."""
    comm, own = live.discretisation.comm, loads(live)
    largest = np.empty_like(own)
    comm.Allreduce(own, largest, MPI.MAX)
    return float(comm.size * largest.sum() / comm.allreduce(own.sum()))


class Record(NamedTuple):
    """How the present partition has done. A state holds these numbers."""

    last_imbalance: float = 1.0
    #: Zero before the first step.
    least_imbalance: float = 0.0
    #: How long ranks have waited for others, beyond what they did at the least imbalance.
    lost_steps: float = 0.0

    @classmethod
    def among(cls, numbers: Mapping[str, float]) -> "Record":
        return cls(**{name: numbers[name] for name in cls._fields if name in numbers})

    def after(self, live: LiveState) -> "Record":
        now = imbalance(live)
        least = min(self.least_imbalance or now, now)
        return Record(now, least, self.lost_steps + now - least)

    def asks_for_partition(self, live: LiveState, is_adaptive: bool) -> bool:
        """A fixed mesh waits until that has cost as much as a new one, and so wastes at most as much."""
        has_worsened = self.last_imbalance > max(UNEVEN, self.least_imbalance + WORSENING)
        return (is_adaptive and has_worsened) or self.lost_steps > steps_for_a_change(live)


#: For a partition that was not made for the present interface.
UNWEIGHTED = Record(least_imbalance=1.0)
