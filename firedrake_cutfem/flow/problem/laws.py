"""Fields that depend on the solution: on the shear rate, the surfactant or scalars."""

import inspect
import re
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any

from ...support.errors import InputError
from ...support.spelling import suggestion

SHEAR_RATE, SURFACTANT = "shear_rate", "surfactant"
#: What a contact angle may use.
LINE_SPEED = "line_speed"
#: What an integrand may use of the flow.
FLOW_QUANTITIES = ("velocity_x", "velocity_y", "velocity_z", "pressure")
#: A scalar with one of these names would share a variable, a column or a field with something else.
RESERVED = frozenset(
    {*"xyzt", SHEAR_RATE, SURFACTANT, "surface_tension", "viscosity", "level_set", "volume", "fluid"}
    | {*FLOW_QUANTITIES, "pressure_jump", "speed", "velocity"}
)


@dataclass(frozen=True)
class Law:
    """For a `function` whose signature does not show the `names` that it takes after x and t."""

    function: Callable[..., Any]
    names: tuple[str, ...]

    def __call__(self, x: Any, t: Any, /, **quantities: Any) -> Any:
        return self.function(x, t, **quantities)


def is_callable(field: Any) -> bool:
    """UFL's expressions can be called too."""
    return callable(field) and not hasattr(field, "ufl_shape")


def quantities_in(field: Any) -> tuple[str, ...]:
    """The names of a callable's arguments after x and t, but for those that have a default."""
    if isinstance(field, Law):
        return field.names
    try:
        parameters = list(inspect.signature(field).parameters.values()) if is_callable(field) else []
    except ValueError:  # A compiled function.
        return ()
    return tuple(
        parameter.name
        for parameter in parameters[2:]
        if parameter.default is parameter.empty
        and parameter.kind not in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD)
    )


def check_quantities(label: str, field: Any, allowed: Collection[str]) -> None:
    for name in quantities_in(field):
        if name not in allowed:
            hint = suggestion(name, allowed) if allowed else "only x and t are known here"
            raise InputError(f"{label} cannot depend on '{name}'; {hint}")


def check_scalar_name(name: object, also_reserved: Collection[str] = ()) -> None:
    if not (isinstance(name, str) and re.fullmatch(r"[A-Za-z_][A-Za-z_0-9]*", name)):
        raise InputError(
            f"a scalar's name has letters a to z, digits and _, and no digit first: {name!r:.60}"
        )
    if name in RESERVED or name in also_reserved:
        raise InputError(f"a scalar would hide the built-in name '{name}'; choose another")
