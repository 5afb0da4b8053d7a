"""The time scales of a problem, and the range of steps that they allow."""

from math import ceil, inf, pi, sqrt
from typing import NamedTuple

from ..forms.stabilisation import DAMPED_REYNOLDS_NUMBER
from ..problem.physics import FlowProblem
from ..subdomains import SIDES

#: Unless viscosity damps them, ripples grow from nothing in more than this many explicit capillary steps.
CAPILLARY_STEPS = 10.0


def _capillary_time(density: float, viscosity: float, surface_tension: float, size: float) -> float:
    """Brackbill's limit for waves of this size, with the viscous one as by Galusinski and Vigneaux."""
    viscous, inertial = viscosity * size / surface_tension, density * size**3 / (4 * pi * surface_tension)
    return (viscous + sqrt(viscous**2 + 4 * inertial)) / 2


class StepLimits(NamedTuple):
    """The steps that explicit surface tension would need, and in which gravity or the flow move a cell."""

    capillary: float
    gravity: float
    crossing: float
    #: In longer steps, an interface that is misplaced somewhere starts to ripple.
    rippling: float = inf
    #: In longer steps it ripples even where it is not.
    unstable: float = inf

    @classmethod
    def of(
        cls,
        problem: FlowProblem,
        viscosity: float,
        spacing: float,
        surface_tension: float,
        gravity: float,
        crossing: float,
        radius: float,
    ) -> "StepLimits":
        """`viscosity` is the sum of both, and `spacing` that of the velocity's nodes at the interface.

        `radius` is that of the bodies.
        """
        outer, inner = map(problem.density, SIDES)
        density = (outer + inner) * problem.inertia
        capillary = buoyant = rippling = unstable = inf
        if surface_tension > 0 and spacing > 0:
            capillary = _capillary_time(density, viscosity, surface_tension, spacing)
            reynolds_number = sqrt(pi * surface_tension * density * spacing) / viscosity
            is_overdamped = reynolds_number <= pi
            rippling, unstable = inf if is_overdamped else capillary, CAPILLARY_STEPS * capillary
            if reynolds_number <= DAMPED_REYNOLDS_NUMBER:
                # What is left is a drop's lowest mode, which grows in steps of a tenth of its period.
                unstable = max(unstable, _capillary_time(density, viscosity, surface_tension, radius) / 3)
        if (weight := abs(outer - inner) * gravity) > 0 and spacing > 0:
            buoyant = sqrt(density * spacing / weight) + viscosity / (10 * weight * spacing)
        return cls(capillary, buoyant, crossing, rippling, unstable)

    @property
    def longest(self) -> float:
        return min(self.unstable, self.gravity, self.crossing)

    @property
    def mesh_scale(self) -> float:
        """Whatever happens to the interface in less time is below the mesh size too."""
        return min(self.capillary, self.gravity / 4, self.crossing / 2)


def even_step(wanted: float, remaining: float) -> float:
    """The longest step up to `wanted` that divides `remaining`, so that no sliver of a step is left."""
    return remaining / max(1, ceil(remaining / wanted * (1 - 1e-9)))
