"""What turns one fluid into the other."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import inf
from numbers import Real
from typing import Any

from ...support.errors import InputError
from ...support.spelling import suggestion
from ...support.validation import make_fields_plain
from ..subdomains import INNER, OUTER, SIDES, Subdomain
from .laws import check_quantities, quantities_in
from .transported import Field, Scalar

THREE_FORMS = "give `mass_flux` alone, or `scalar` and `saturation`, with `latent_heat` if the scalar is heat"
NEEDS_OPENING = (
    "phase change between unequal densities changes the fluids' volume, and {space} has no opening for that; "
    'give it an "outflow" or a boundary with a `pressure`, or make the densities equal'
)


def has_one_form(keys: Any) -> bool:
    """For a `PhaseChange`, or a case file's table with its keys."""
    if keys.mass_flux is not None:
        return keys.scalar is None and keys.saturation is None and keys.latent_heat is None
    return keys.scalar is not None and keys.saturation is not None


@dataclass(frozen=True, kw_only=True)
class PhaseChange:
    """A mass flux from the outer fluid into the inner one: given, or driven by heat or by diffusion.

    Args:
        mass_flux: The given flux per area and time: a field, or a law in the outer fluid's scalars.
        scalar: The name of the scalar that drives the flux instead.
        saturation: That scalar's value on the interface: a field, or a law in the other scalars.
        latent_heat: The heat that turns a unit of the outer fluid's mass into the inner fluid. Without it,
            the inner fluid is a pure substance, and the scalar is its mass fraction in the outer one.

    Example:
        replace(problem, phase_change=PhaseChange(scalar="heat", saturation=373.15, latent_heat=2.256e6))
    """

    mass_flux: Field = None
    scalar: str | None = None
    saturation: Field = None
    latent_heat: float | None = None

    def __post_init__(self) -> None:
        make_fields_plain(self)
        if not has_one_form(self):
            raise InputError(f"phase change: {THREE_FORMS}")
        heat = self.latent_heat
        if heat is not None and not (isinstance(heat, Real) and 0 < abs(float(heat)) < inf):
            raise InputError(f"latent_heat must be a number other than zero, not {heat!r:.60}")

    @property
    def is_by_diffusion(self) -> bool:
        return self.scalar is not None and self.latent_heat is None

    @property
    def held_sides(self) -> tuple[Subdomain, ...]:
        """The fluids whose scalar is held at saturation, and whose fluxes of it make the mass flux."""
        return () if self.scalar is None else (OUTER,) if self.is_by_diffusion else SIDES

    @property
    def quantities(self) -> set[str]:
        """The scalars that the mass flux depends on."""
        return {*quantities_in(self.mass_flux), *quantities_in(self.saturation), *filter(None, [self.scalar])}

    def check_scalars(self, scalars: Mapping[str, Scalar]) -> None:
        check_quantities("mass_flux", self.mass_flux, scalars)
        if self.scalar is None:
            return
        if not isinstance(self.scalar, str) or self.scalar not in scalars:
            hint = suggestion(str(self.scalar), scalars) if scalars else "the problem has no scalars"
            raise InputError(
                f"the phase change is driven by '{self.scalar!s:.60}', which is no scalar; {hint}"
            )
        check_quantities("saturation", self.saturation, scalars.keys() - {self.scalar})
        scalar = scalars[self.scalar]
        if scalar.partition != 1:
            raise InputError(f"'{self.scalar}' is held at saturation on the interface, and has no partition")
        if not any(scalar.media[side].diffusivity for side in self.held_sides):
            fluids = "the outer fluid" if INNER not in self.held_sides else "at least one fluid"
            raise InputError(f"'{self.scalar}' drives the phase change, and needs a diffusivity in {fluids}")
