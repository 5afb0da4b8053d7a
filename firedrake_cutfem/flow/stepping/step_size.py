"""The time scales of a problem, and the range of steps that they allow."""

from math import ceil, inf, pi, sqrt
from typing import NamedTuple

from ..problem.physics import FlowProblem
from ..subdomains import SIDES

#: An automatic step is at most this many explicit capillary steps.
CAPILLARY_STEPS = 10.0


class StepLimits(NamedTuple):
    """The steps that explicit surface tension would need, and in which gravity or the flow move a cell."""

    capillary: float
    gravity: float
    crossing: float
    #: In longer steps, an interface that is misplaced somewhere starts to ripple.
    rippling: float = inf

    @classmethod
    def of(
        cls,
        problem: FlowProblem,
        viscosity: float,
        spacing: float,
        surface_tension: float,
        gravity: float,
        crossing: float,
    ) -> "StepLimits":
        """`viscosity` is the sum of both, and `spacing` that of the velocity's nodes at the interface."""
        outer, inner = map(problem.density, SIDES)
        density = (outer + inner) * problem.inertia
        capillary = buoyant = rippling = inf
        if surface_tension > 0 and spacing > 0:
            # Brackbill's limit, joined with the viscous one as by Galusinski and Vigneaux.
            viscous, inertial = (
                viscosity * spacing / surface_tension,
                density * spacing**3 / (4 * pi * surface_tension),
            )
            capillary = (viscous + sqrt(viscous**2 + 4 * inertial)) / 2
            is_overdamped = viscous**2 >= 4 * inertial
            rippling = inf if is_overdamped else capillary
        if (weight := abs(outer - inner) * gravity) > 0 and spacing > 0:
            buoyant = sqrt(density * spacing / weight) + viscosity / (10 * weight * spacing)
        return cls(capillary, buoyant, crossing, rippling)

    @property
    def longest(self) -> float:
        return min(CAPILLARY_STEPS * self.capillary, self.gravity, self.crossing)

    @property
    def mesh_scale(self) -> float:
        """Whatever happens to the interface in less time is below the mesh size too."""
        return min(self.capillary, self.gravity / 4, self.crossing / 2)


def even_step(wanted: float, remaining: float) -> float:
    """The longest step up to `wanted` that divides `remaining`, so that no sliver of a step is left."""
    return remaining / max(1, ceil(remaining / wanted * (1 - 1e-9)))
