"""The solids' way through a slab."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from ...cut.mesh.meshes import global_max
from ..discrete.time_basis import TimeBasis
from ..state import State
from .placed import PlacedSolid
from .rigid import Placement, as_numbers, from_numbers


class SolidPath:
    """One moving solid, `placed` at each of a slab's geometry times. Every method is collective.

    `modes` [freedom, mode] are its speeds as polynomials in time. Those of the free ones are unknowns.
    """

    def __init__(self, basis: TimeBasis, placed: Sequence[PlacedSolid]) -> None:
        self._basis, self.placed, self.solid = basis, placed, placed[0].solid
        #: At the slab's quadrature times.
        self.stages, self._key = placed[-len(basis.nodes) :], f"solid {self.solid.name} modes"
        self._is_held = False

    def begin(self, state: State, step: float, ratio: float | None) -> None:
        """Predict a slab that is `ratio` times as long as the last. With None the solid keeps its place."""
        basis, self._time, self.step, self._is_held = self._basis, state.clock.time, step, ratio is None
        self.start = self.placed[0].placement_in(state.numbers)
        self.modes = np.outer(self.start.speeds, basis.constant)
        if ratio is not None:
            given = [self.solid.given_speeds(self._time + node * step) for node in basis.nodes]
            last = from_numbers(state.numbers, self._key, self.modes.size)
            free = self.modes if last is None else last.reshape(6, -1) @ basis.extrapolation(ratio)
            self.modes = np.transpose(given) @ basis.tests
            self.modes[self.solid.free] = free[self.solid.free]
        self.place()

    def _speeds_at(self, time: float) -> np.ndarray:
        return self._speeds(time, (time - self._time) / self.step)

    def _speeds(self, time: float, fraction: float) -> np.ndarray:
        speeds = self.start.speeds.copy() if self._is_held else self.solid.given_speeds(time).copy()
        speeds[self.solid.free] = self.modes[self.solid.free] @ self._basis.at(fraction)
        return speeds

    def _placements(self) -> list[Placement]:
        placements = [self.start._replace(speeds=self._speeds(self._time, 0.0))]
        for start, stop in pairwise(self._basis.geometry_times):
            if self._is_held:
                placements.append(self.start._replace(speeds=self._speeds(self._time, stop)))
            else:
                times = self._time + start * self.step, self._time + stop * self.step
                placements.append(placements[-1].advanced(self._speeds_at, *times))
        return placements

    def place(self) -> None:
        """Put it where `modes` take it."""
        for placed, placement in zip(self.placed, self._placements(), strict=True):
            placed.place(placement)

    def update_speeds(self) -> None:
        """Give it the speeds of `modes`, and leave it where it is."""
        for placed, fraction in zip(self.placed, self._basis.geometry_times, strict=True):
            placed.place(
                placed.placement._replace(speeds=self._speeds(self._time + fraction * self.step, fraction))
            )

    def mismatch(self) -> float:
        """In cells, how far its surface would end from where it has been put, along the normal."""
        last, wanted = self.placed[-1], self._placements()[-1]
        turn = wanted.orientation @ last.placement.orientation.T
        shift = np.append(
            wanted.position - last.placement.position, (turn - turn.T)[[2, 0, 1], [1, 2, 0]] / 2
        )
        points, normals, _, spacings = last.surface
        ways = (last.motions_at(points) @ shift)[:, : points.shape[1]]
        return global_max(abs((ways * normals).sum(axis=1)) / spacings, last.cut.mesh.comm)

    def numbers(self) -> dict[str, float]:
        """What the next slab's prediction needs."""
        return as_numbers(self._key, self.modes) if len(self.solid.free) else {}

    def accept(self) -> None:
        """Make the end of the slab the present."""
        self.placed[0].place(self._placements()[-1])
