"""What the solvers need to know about a slab's equations."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI
from scipy.sparse import csr_array

from ..cut.assembly.matrices import Fields
from ..support.roles import Role
from .unknowns import UnknownsByRole

Solver = TypeVar("Solver")


class Patches(NamedTuple):
    """Groups of nodes that are relaxed together."""

    #: [patch, this rank's node]
    nodes: csr_array
    #: A number for each, which is the same on all ranks that own a part of it.
    names: np.ndarray


class LowRank(NamedTuple):
    """The matrix leftᵀ core right. Both `left` and `right` are [global quantity, this rank's unknown]."""

    left: csr_array
    core: np.ndarray
    right: csr_array


class Equations(Protocol):
    """Arrays hold this rank's unknowns. With a method `low_rank`, the Jacobian has that further term."""

    def residual(self, values: np.ndarray) -> PETSc.Vec: ...

    def jacobian(self, fields: Fields | None) -> PETSc.Mat:
        """At the values of the last residual. With `fields`, a nest of their blocks."""


class CoarseVelocity(NamedTuple):
    """Each fluid's velocity in the space of its pressure."""

    #: [this rank's velocity node, global coarse node]
    interpolation: csr_array
    #: Each as this rank's coarse unknowns.
    rigid_motions: list[np.ndarray]


class ReusedSolvers:
    """Inner solvers that serve one fixed-point iteration of a step after another. Collective."""

    def __init__(self) -> None:
        self._solvers: dict[str, Any] = {}
        self._pressures = np.empty(0)

    def follow(self, unknowns: UnknownsByRole) -> None:
        """Drop the solvers if the pressure, in whose space they live, has other unknowns now."""
        pressures = unknowns.keys()[unknowns.rows(Role.PRESSURE)]
        if not unknowns.comm.allreduce(np.array_equal(pressures, self._pressures), MPI.LAND):
            self.clear()
        self._pressures = pressures.copy()

    def get(self, name: str, make: Callable[[], Solver]) -> Solver:
        if name not in self._solvers:
            self._solvers[name] = make()
        return self._solvers[name]

    def drop(self, name: str) -> None:
        if name in self._solvers:
            self._solvers.pop(name).destroy()

    def clear(self) -> None:
        for name in list(self._solvers):
            self.drop(name)


class SlabSystem(Protocol):
    """What helps to solve the equations for `unknowns`, whose time modes are orthonormal."""

    #: The time derivative with its jump term, [test mode, trial mode], on a slab of unit length.
    time_stiffness: np.ndarray
    #: What `SlabPC` keeps from one slab to the next.
    kept_factors: Any
    reused_solvers: ReusedSolvers

    @property
    def unknowns(self) -> UnknownsByRole: ...

    @property
    def is_closed(self) -> bool:
        """Whether the equations leave a constant in the pressure open."""

    def scales(self) -> np.ndarray:
        """Factors for rows and columns that make the Jacobian's entries of order one, in any units."""

    def rigid_motions(self) -> list[np.ndarray]: ...

    def velocity_patches(self) -> Patches:
        """The groups of velocity nodes that the interface ties together."""

    def coarse_velocity(self) -> CoarseVelocity | None:
        """None if inertia outweighs viscosity already on the scale of a cell."""

    def near_interface(self) -> np.ndarray:
        """Whether each unknown lies in a cell that the interface sweeps, or next to one."""

    def pressure_operators(self) -> tuple[PETSc.Mat, PETSc.Mat | None]:
        """M and, if there is inertia, Δt N, for one time mode, with their shares of the ghost penalty."""


_solving: list[SlabSystem] = []


@contextmanager
def solving(system: SlabSystem) -> Iterator[None]:
    """Make `system` known to preconditioners, which PETSc creates from a name alone."""
    _solving.append(system)
    try:
        yield
    finally:
        _solving.pop()


def current_system() -> SlabSystem:
    if not _solving:
        raise RuntimeError("this preconditioner works only inside the flow solver")
    return _solving[-1]
