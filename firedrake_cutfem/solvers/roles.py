"""What each field is to the solvers, which know no names."""

from collections.abc import Sequence
from enum import Enum, auto

import firedrake as fd

from ..cut.assembly.unknowns import ActiveUnknowns
from ..cut.geometry.regions import Region


class Role(Enum):
    VELOCITY = auto()
    PRESSURE = auto()
    SCALAR = auto()
    SURFACTANT = auto()


#: The second field of a split. A surfactant is a surface's pressure, and may bring a scalar along.
CONSTRAINTS = (Role.PRESSURE, Role.SCALAR, Role.SURFACTANT)


class UnknownsByRole(ActiveUnknowns):
    """Active unknowns whose parts have `roles`, in the order of `Role`."""

    def __init__(
        self, space: fd.FunctionSpace, regions: Sequence[Region], modes: int, roles: Sequence[Role]
    ) -> None:
        self._roles = roles
        super().__init__(space, regions, modes)

    def positions(self, *roles: Role) -> tuple[int, ...]:
        """The parts of the mixed space that have one of `roles`."""
        return tuple(position for position, role in enumerate(self._roles) if role in roles)

    def rows(self, *roles: Role) -> slice:
        """Where the parts with these consecutive roles lie among this rank's unknowns."""
        return self.owned_slice(self.positions(*roles))

    def width(self, role: Role) -> int:
        """The number of unknowns at each node."""
        return self.block_size(self.positions(role))
