"""What each field is to the solvers. The equations and the solvers share this, and nothing else."""

from enum import Enum, auto


class Role(Enum):
    VELOCITY = auto()
    PRESSURE = auto()
    SCALAR = auto()
    SURFACTANT = auto()


#: The second field of a split. A surfactant is a surface's pressure, and may bring a scalar along.
CONSTRAINTS = (Role.PRESSURE, Role.SCALAR, Role.SURFACTANT)
