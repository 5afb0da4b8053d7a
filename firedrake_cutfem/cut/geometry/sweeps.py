"""What a moving region covers during a time slab."""

from collections.abc import Callable, Iterable, Sequence
from operator import and_, or_
from typing import Any

import numpy as np

from ...support.errors import InputError
from .cuts import Cut
from .regions import FollowingRegion, Region
from .shapes import Snapshots
from .sides import CutRegion


def _union(moments: Iterable[tuple[np.ndarray, np.ndarray]]) -> tuple[np.ndarray, np.ndarray]:
    """The cells that are ever touched, and those among them that are not always covered."""
    cells, stabilised = np.swapaxes(list(moments), 0, 1)
    touched = cells.any(axis=0)
    return touched, touched & ~(cells & ~stabilised).all(axis=0)


class SweptSide(Region):
    """All that a region touches, given as it is at some `moments`."""

    def __init__(self, moments: Sequence[CutRegion]) -> None:
        super().__init__(moments[0].mesh, list(dict.fromkeys(cut for at in moments for cut in at.cuts)))
        self.moments = moments

    def cells_of(self, snapshots: Snapshots) -> tuple[np.ndarray, np.ndarray]:
        return _union(region.cells_of(snapshots) for region in self.moments)

    def update(self) -> None:
        self.set_cells(*_union((region.cells, region.stabilised) for region in self.moments))

    def __and__(self, other: object) -> "JoinedSweep":
        return self._joined(and_, other)

    def __or__(self, other: object) -> "JoinedSweep":
        return self._joined(or_, other)

    __rand__, __ror__ = __and__, __or__

    def _joined(self, operation: Callable[[Any, Any], Any], other: object) -> "JoinedSweep":
        others = other.moments if isinstance(other, SweptSide) else [other] * len(self.moments)
        if len(others) != len(self.moments):
            raise InputError("& and | join sweeps time by time, so both need the same number of cuts")
        return JoinedSweep(list(map(operation, self.moments, others)))


class JoinedSweep(SweptSide, FollowingRegion):
    """It belongs to no one sweep, and so follows its cuts by itself."""

    def __init__(self, moments: Sequence[CutRegion]) -> None:
        super().__init__(moments)
        self._start_following()


class Sweep:
    """What each side of a moving cut covers during a time slab.

    `negative` and `positive` are regions. A cell is active for a side that touches it at any time, and is
    stabilised if both do. `&` and `|` join them, time by time, to those of other sweeps or to fixed sides.

    Args:
        cuts: The cuts at the slab's quadrature times.

    Example:
        swept = Sweep([old, new]).negative
        solve(a + swept.ghost_penalty(u, v) == L, result, bcs=swept.deactivate(V))
    """

    def __init__(self, cuts: Sequence[Cut]) -> None:
        if not cuts or any(cut.mesh is not cuts[0].mesh for cut in cuts):
            raise InputError("a sweep needs one or more cuts, all on the same mesh")
        self.negative = SweptSide([cut.negative for cut in cuts])
        self.positive = SweptSide([cut.positive for cut in cuts])
        self.update()

    def update(self) -> None:
        """Follow the cuts, after these have been updated. Collective."""
        self.negative.update()
        self.positive.update()
        #: Whether the interface passes through each of this rank's cells, halo included.
        self.cells = self.negative.cells & self.positive.cells
