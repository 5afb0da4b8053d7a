"""The table [phase_change]."""

from collections.abc import Collection, Iterator

from pydantic import field_validator, model_validator

from ..flow.problem.phase_change import THREE_FORMS, has_one_form
from ..support.validation import Real, Settings
from .transported_tables import Expression, scalar_named
from .values import LawText


class PhaseChangeTable(Settings):
    mass_flux: LawText | None = None
    scalar: str | None = None
    saturation: LawText | None = None
    latent_heat: Real | None = None

    @field_validator("latent_heat")
    @classmethod
    def _is_not_zero(cls, value: float | None) -> float | None:
        if value == 0:
            raise ValueError("must not be zero; leave it out if diffusion drives the phase change")
        return value

    @model_validator(mode="after")
    def _has_one_form(self) -> "PhaseChangeTable":
        if not has_one_form(self):
            raise ValueError(THREE_FORMS)
        return self

    def driver(self, scalars: Collection[str]) -> str | None:
        """The scalar that drives it, by the name of its own table."""
        return None if self.scalar is None else scalar_named("phase_change.scalar", self.scalar, scalars)

    def expressions(self, scalars: Collection[str]) -> Iterator[Expression]:
        if self.mass_flux is not None:
            yield "phase_change.mass_flux", self.mass_flux, [*scalars]
        else:
            others = [name for name in scalars if name != self.driver(scalars)]
            yield "phase_change.saturation", self.saturation, others
