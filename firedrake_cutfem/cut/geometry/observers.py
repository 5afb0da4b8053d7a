"""What must be computed again when a cut changes."""

import weakref
from typing import Protocol

import numpy as np
from mpi4py import MPI


class Follower(Protocol):
    def update(self) -> None: ...


class Followers:
    """Holds them weakly, so that a region that a script has dropped costs nothing."""

    def __init__(self, comm: MPI.Comm) -> None:
        self._comm = comm
        self._references: list[weakref.ref[Follower]] = []

    def add(self, follower: Follower) -> None:
        self._references.append(weakref.ref(follower))

    def update(self) -> None:
        """Collective."""
        followers = [each() for each in self._references]
        # Ranks collect their garbage at different times, and updates communicate.
        is_alive = np.array([each is not None for each in followers], dtype=bool)
        self._comm.Allreduce(MPI.IN_PLACE, is_alive, MPI.LAND)
        alive = [each for each, keep in zip(followers, is_alive, strict=True) if keep and each is not None]
        self._references = [weakref.ref(each) for each in alive]
        for each in alive:
            each.update()
