"""The conditions on a flow's boundaries."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple

from ...support.errors import InputError
from ...support.validation import check_positive, is_positive, make_fields_plain, normalised
from .laws import LINE_SPEED, check_quantities
from .transported import Field


@dataclass(frozen=True, kw_only=True)
class Boundary:
    """A boundary condition. In a list of them, the first applies whose field `where` is positive."""

    where: Field = None

    def __post_init__(self) -> None:
        make_fields_plain(self)


class ContactLaw(NamedTuple):
    #: That of Cox and Voinov's law, between the outer and the inner length. Kistler's has none.
    ratio: float | None

    @classmethod
    def of(cls, given: Any) -> "ContactLaw":
        table = given if isinstance(given, Mapping) else {"type": given}
        kind, ratio = normalised(str(table.get("type"))), table.get("ratio")
        if kind == "kistler" and set(table) == {"type"}:
            return cls(None)
        if (
            kind == "cox-voinov"
            and set(table) == {"type", "ratio"}
            and is_positive(ratio)
            and table["ratio"] > 1
        ):
            return cls(float(table["ratio"]))
        raise InputError(
            'contact_law must be "kistler", or have the type "cox-voinov" and a ratio above 1, '
            f"not {given!r:.60}"
        )


@dataclass(frozen=True, kw_only=True)
class Wall(Boundary):
    contact_angle: Field = 90.0
    slip_length: float | None = None
    contact_law: str | Mapping[str, Any] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        angles = self._angles
        if len(angles) not in (1, 2) or not all(
            0 < float(angle) < 180 if isinstance(angle, Real) else callable(angle) for angle in angles
        ):
            raise InputError(f"contact_angle must lie between 0 and 180 degrees, not {self.contact_angle}")
        for angle in angles:
            check_quantities("contact_angle", angle, [LINE_SPEED])
        if self.contact_law is not None:
            ContactLaw.of(self.contact_law)
        if self.is_uniform and angles[0] > angles[-1]:
            raise InputError(
                f"contact_angle: the receding angle comes first, and is the smaller; got {self.contact_angle}"
            )
        if self.slip_length is not None:
            check_positive("slip_length", self.slip_length)

    @property
    def _angles(self) -> Sequence[Field]:
        return self.contact_angle if isinstance(self.contact_angle, list | tuple) else [self.contact_angle]

    @property
    def angle_range(self) -> tuple[Field, Field]:
        """The receding and the advancing angle."""
        return self._angles[0], self._angles[-1]

    @property
    def is_uniform(self) -> bool:
        """Whether these are numbers."""
        return all(isinstance(angle, Real) for angle in self._angles)

    @property
    def has_hysteresis(self) -> bool:
        receding, advancing = self.angle_range
        return receding != advancing if self.is_uniform else receding is not advancing

    @property
    def law(self) -> ContactLaw | None:
        return None if self.contact_law is None else ContactLaw.of(self.contact_law)

    @property
    def varies(self) -> bool:
        """Whether the angle depends on the place, the time or the line's speed."""
        return not self.is_uniform or self.contact_law is not None


class NoSlip(Wall):
    """A wall that the fluid sticks to, except beside a contact line.

    Args:
        contact_angle: In degrees, through the inner fluid. A pair is the receding and the advancing angle.
            Each is a number, a field, or a law in `line_speed`.
        slip_length: Navier's slip length beside a contact line. The default is the size of a cell.
        contact_law: "kistler", or {"type": "cox-voinov", "ratio": 100}, for the angle of a moving line.
        where: In a list of patches, a field that is positive on this one.

    Example:
        NoSlip(contact_angle=(40, 110))
    """


@dataclass(frozen=True, kw_only=True)
class TurningWall(NoSlip):
    """What a `Velocity` with nothing but swirl is: a no-slip wall, on which contact lines can move."""

    value: Field


class Slip(Wall):
    """A wall that the fluid slides along.

    Args:
        contact_angle, contact_law: As for `NoSlip`.
        slip_length: Navier's slip length. Without it there is no friction.
        where: In a list of patches, a field that is positive on this one.

    Example:
        Slip(contact_angle=60)
    """


@dataclass(frozen=True)
class Symmetry(Boundary):
    """A symmetry plane, normal to an axis. The diagnostics include the mirror image.

    Args:
        where: Leave it out. A symmetry plane is a whole boundary, and cannot be one of its patches.

    Example:
        boundaries = {1: Symmetry(), 2: Slip(), 3: NoSlip(), 4: NoSlip()}
    """


@dataclass(frozen=True)
class Velocity(Boundary):
    """A boundary with a given velocity: an inlet, an outlet or a moving wall.

    Args:
        value: The velocity, a vector field.
        level_set: A field that is positive where the inner fluid enters. Without it, each fluid goes on
            entering where it touches the boundary.
        where: In a list of patches, a field that is positive on this one.

    Example:
        Velocity((0, 0.5), level_set=lambda x, t: 0.1 - x[0])
    """

    value: Field
    level_set: Field = None


class Opening(Boundary):
    """The flow through it is part of the solution."""


@dataclass(frozen=True)
class Outflow(Opening):
    """An open boundary, with the pressure of fluids at rest beyond it.

    Args:
        where: In a list of patches, a field that is positive on this one.

    Example:
        boundaries = {1: Velocity((1, 0)), 2: Outflow(), 3: NoSlip(), 4: NoSlip()}
    """


@dataclass(frozen=True)
class Pressure(Opening):
    """An open boundary at a given pressure.

    Args:
        value: The static pressure with its hydrostatic part, a field.
        level_set: A field that is positive where the inner fluid enters, as for `Velocity`.
        where: In a list of patches, a field that is positive on this one.

    Example:
        Pressure(lambda x, t: 998 * 9.81 * (0.1 - x[1]))
    """

    value: Field
    level_set: Field = None


@dataclass(frozen=True)
class FreeSurface:
    """The condition where a fluid meets a void with this `pressure`. It follows from a `Void`."""

    pressure: Field


def check_patches(marker: int, patches: Sequence[Boundary]) -> None:
    if not patches:
        raise InputError(f"boundary {marker}: the list of patches is empty")
    for condition in patches:
        if not isinstance(condition, Boundary):
            raise InputError(f"boundary {marker}: expected a condition such as NoSlip(), not {condition!r}")
    if [patch.where is None for patch in patches] != [False] * (len(patches) - 1) + [True]:
        raise InputError(f"boundary {marker}: each patch needs a `where`, except the last, which has none")
    if len(patches) > 1 and any(isinstance(patch, Symmetry) for patch in patches):
        raise InputError(f"boundary {marker}: a symmetry plane cannot be a patch; use slip")
