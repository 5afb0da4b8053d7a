"""The time scales of a problem, and the choice of the step."""

from math import ceil, inf, pi, sqrt
from typing import NamedTuple

from ..problem.physics import FlowProblem

# An automatic step is at most this many explicit capillary steps, and this many times the step before.
CAPILLARY_STEPS, GROWTH = 10.0, 1.5


class StepLimits(NamedTuple):
    """The steps that explicit surface tension would need, and in which gravity moves the interface a cell."""

    capillary: float
    gravity: float

    @classmethod
    def of(cls, problem: FlowProblem, spacing: float, surface_tension: float, gravity: float) -> "StepLimits":
        """`spacing` is the distance between velocity nodes at the interface."""
        outer, inner = problem.fluids
        density = (outer.density + inner.density) * problem.inertia
        viscosity = outer.viscosity + inner.viscosity
        capillary = buoyant = inf
        if surface_tension > 0 and spacing > 0:
            # Brackbill's limit, joined with the viscous one as by Galusinski and Vigneaux.
            viscous, inertial = (
                viscosity * spacing / surface_tension,
                density * spacing**3 / (4 * pi * surface_tension),
            )
            capillary = (viscous + sqrt(viscous**2 + 4 * inertial)) / 2
        if (weight := abs(outer.density - inner.density) * gravity) > 0 and spacing > 0:
            buoyant = sqrt(density * spacing / weight) + viscosity / (10 * weight * spacing)
        return cls(capillary, buoyant)


def automatic_step(
    limits: StepLimits, crossing_time: float, previous: float | None, error: float, order: int
) -> float:
    """`error` is the last step's error in the predicted interface, over the one to aim for."""
    if previous is None:
        return min(limits.capillary, limits.gravity / 4, crossing_time / 4)
    by_error = previous * min(GROWTH, max(0.3, 0.9 * max(error, 1e-12) ** (-1 / order)))
    return min(by_error, crossing_time, CAPILLARY_STEPS * limits.capillary, limits.gravity)


def even_step(wanted: float, remaining: float) -> float:
    """The longest step up to `wanted` that divides `remaining`, so that no sliver of a step is left."""
    return remaining / max(1, ceil(remaining / wanted * (1 - 1e-9)))
