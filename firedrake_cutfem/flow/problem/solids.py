"""What a user can say about a rigid solid."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field
from numbers import Real

from ...support.errors import InputError
from ...support.spelling import suggestion
from ...support.validation import check_positive, column_name, make_fields_plain
from .conditions import NoSlip, Slip, Wall
from .laws import check_quantities
from .transported import Field

#: The six freedoms of a rigid body. In 2D the last is its only rotation, also if that is around the axis.
FREEDOMS = ("x", "y", "z", "rotation_x", "rotation_y", "rotation_z")
ROTATION = "rotation"


def _is_zero(value: Field) -> bool:
    if isinstance(value, list | tuple):
        return all(map(_is_zero, value))
    return value is None or (isinstance(value, Real) and value == 0)


def check_freedoms(free: Sequence[str] | None, density: float | None) -> None:
    if free is not None and density is None:
        raise InputError("'free' lists what follows the forces, and so needs the solid's density")
    if not isinstance(free, list | tuple | None):
        raise InputError(f"'free' must be a list such as ['y', 'rotation'], not {free!r:.60}")
    for name in free or ():
        if name not in (known := [*FREEDOMS, ROTATION]):
            raise InputError(f"'free' names no freedom with '{name!s:.60}'; {suggestion(str(name), known)}")


@dataclass(frozen=True)
class Solid:
    """A rigid solid that is cut from the mesh. It may reach beyond it.

    Args:
        level_set: A field that is positive inside at t = 0, or the path of an STL file.
        wall: A `NoSlip` or a `Slip`.
        centre: That of its rotation and its torque, at t = 0. The default is its centroid.
        velocity: That of the centre: numbers, or a function f(x, t) of the time alone.
        rotation: The angular velocity, likewise. It is anticlockwise in 2D, and a vector in 3D.
        density: With it the solid is free, and `velocity` and `rotation` are its first values.
        free: The freedoms that follow the forces, such as ["y", "rotation"]. By default all do.

    Example:
        replace(problem, solids={"post": Solid(lambda x, t: 0.1**2 - (x[0] - 0.5) ** 2 - (x[1] - 0.9) ** 2)})
    """

    level_set: Field
    _: KW_ONLY
    wall: Wall = field(default_factory=NoSlip)
    centre: Sequence[float] | None = None
    velocity: Field = None
    rotation: Field = None
    density: float | None = None
    free: Sequence[str] | None = None

    def __post_init__(self) -> None:
        make_fields_plain(self)
        if not isinstance(self.wall, NoSlip | Slip) or self.wall.where is not None:
            raise InputError(f"a solid's wall must be one NoSlip or Slip, not {self.wall!r:.60}")
        for name in ("level_set", "velocity", "rotation"):
            check_quantities(f"a solid's {name}", getattr(self, name), ())
        if self.density is not None:
            check_positive("density", self.density)
        check_freedoms(self.free, self.density)

    @property
    def is_free(self) -> bool:
        return self.density is not None and (self.free is None or len(self.free) > 0)

    @property
    def moves(self) -> bool:
        return self.is_free or not _is_zero([self.velocity, self.rotation])


def check_solid_names(names: Sequence[object]) -> None:
    columns = list(map(column_name, names))
    for name, column in zip(names, columns, strict=True):
        if not (isinstance(name, str) and column) or columns.count(column) > 1:
            raise InputError(f"the solid {name!r:.60} needs a name of its own, in letters or digits")
