"""What must be computed again when a cut changes."""

import weakref
from typing import Protocol

import numpy as np
from mpi4py import MPI


class Observer(Protocol):
    def follow(self) -> None:
        """The cut has changed. Whatever is dear may wait for `catch_up`."""

    def catch_up(self) -> None: ...


class Observers:
    """Holds them weakly, so that a region that a script has dropped costs nothing."""

    def __init__(self, comm: MPI.Comm) -> None:
        self._comm = comm
        self._references: list[weakref.ref[Observer]] = []

    def add(self, observer: Observer) -> None:
        self._references.append(weakref.ref(observer))

    def alive(self) -> list[Observer]:
        """Collective."""
        observers = [reference() for reference in self._references]
        # Ranks collect their garbage at different times, and updates communicate.
        is_alive = np.array([observer is not None for observer in observers], dtype=bool)
        self._comm.Allreduce(MPI.IN_PLACE, is_alive, MPI.LAND)
        alive = [
            observer
            for observer, keep in zip(observers, is_alive, strict=True)
            if keep and observer is not None
        ]
        if len(alive) < len(observers):
            self._references = [weakref.ref(observer) for observer in alive]
        return alive
