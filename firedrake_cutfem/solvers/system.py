"""What the solvers need to know about a slab's equations."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Protocol

import numpy as np
from firedrake.petsc import PETSc

from ..cut.unknowns import ActiveUnknowns

#: The parts of the mixed space, outer fluid first.
VELOCITY, PRESSURE = (0, 1), (2, 3)


class Equations(Protocol):
    """Arrays hold this rank's unknowns."""

    def residual(self, values: np.ndarray) -> PETSc.Vec: ...

    def jacobian(self) -> PETSc.Mat:
        """At the values of the last residual."""


class SlabSystem(Protocol):
    """What helps to solve the equations for `unknowns`, whose time modes are orthonormal."""

    unknowns: ActiveUnknowns
    #: The time derivative with its jump term, [test mode, trial mode], on a slab of unit length.
    time_stiffness: np.ndarray
    #: Whether the equations leave a constant in the pressure open.
    is_closed: bool
    #: What `SlabPC` keeps from one slab to the next.
    kept_factors: Any

    def scales(self) -> np.ndarray:
        """Factors for rows and columns that make the Jacobian's entries of order one, in any units."""

    def rigid_motions(self) -> list[np.ndarray]: ...

    def near_interface(self) -> np.ndarray:
        """Whether each unknown lies in a cell that the interface sweeps, or next to one."""

    def pressure_operators(self) -> tuple[PETSc.Mat, PETSc.Mat | None]:
        """M + J and, if there is inertia, Δt N + J, for one time mode."""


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
