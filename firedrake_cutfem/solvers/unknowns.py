"""The unknowns as the solvers see them, by role and not by name."""

from collections.abc import Sequence

import firedrake as fd

from ..cut.assembly.unknowns import ActiveUnknowns
from ..cut.geometry.regions import Region
from ..support.roles import Role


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

    def degree(self, role: Role) -> int:
        return self.parts[self.positions(role)[0]].space.ufl_element().degree()

    def width(self, role: Role) -> int:
        """The number of unknowns at each node."""
        return self.block_size(self.positions(role))
