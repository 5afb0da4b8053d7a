"""Sharing the work evenly among the ranks. Everything is collective."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ...adapt.transfer import Located
from ...adapt.triangulation import Triangulation
from ..discrete.discretisation import Discretisation
from ..live import LiveState
from .costs import CUT_WEIGHT, loads, steps_for_a_change
from .fine_zone import Path

#: No rank is worth relieving unless it has this many times the mean load.
UNEVEN = 1.2
#: An adapted mesh's partition is replaced at that load, if it has once been this much better.
WORSENING = 0.03


def imbalance(live: LiveState) -> float:
    each = loads(live)
    return float(each.max() / each.mean())


def weights(mesh: Triangulation, discretisation: Discretisation, path: Path) -> np.ndarray | None:
    """Each cell's work while the interface follows `path`. One rank needs none. Collective."""
    if mesh.comm.size == 1:
        return None
    located = Located(
        mesh.corners, path.points.reshape(-1, discretisation.dimension), mesh.comm, is_rough=True
    )
    cut_shares = (
        located.cell_sums(path.cut_cells()) / discretisation.pressure_spacing**discretisation.dimension
    )
    return 1 + CUT_WEIGHT * cut_shares.clip(max=1)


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
        now, discretisation = imbalance(live), live.discretisation
        # The problem's own partition knows no interface, so a weighted one should do better.
        least = (
            1.0
            if discretisation.adapted.mesh is discretisation.problem.mesh
            else min(self.least_imbalance or now, now)
        )
        return Record(now, least, self.lost_steps + now - least)

    def asks_for_partition(self, live: LiveState, is_adaptive: bool) -> bool:
        """A fixed mesh waits until that has cost as much as a new one, and so wastes at most as much."""
        if self.last_imbalance <= UNEVEN:
            return False
        has_worsened = self.last_imbalance > self.least_imbalance + WORSENING
        return (is_adaptive and has_worsened) or self.lost_steps > steps_for_a_change(live)


#: For a partition that was made without regard to the interface.
UNWEIGHTED = Record(least_imbalance=1.0)
