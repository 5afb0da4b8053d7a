"""The symbols in which the equations of the scalars and the surfactant are written."""

from collections.abc import Mapping
from typing import NamedTuple

import firedrake as fd
from ufl.core.expr import Expr

from ...cut.geometry.weights import QuadratureWeight
from ..discrete.discretisation import Discretisation
from ..discrete.measures import WeightedMeasure
from ..problem.transported import Medium

GHOST_PENALTY, NITSCHE_PENALTY = 0.1, 20.0


def conductivity(medium: Medium) -> fd.Constant:
    return fd.Constant(medium.capacity * medium.diffusivity)


def nitsche_penalty(discretisation: Discretisation) -> Expr:
    """Over the conductivity."""
    return NITSCHE_PENALTY * discretisation.degree**2 / discretisation.sizes.height


class Transported(NamedTuple):
    """The surfactant, or a scalar in one fluid, at one quadrature time."""

    name: str
    medium: Medium
    value: fd.Function
    #: ∂ₜ of the value, with the jump from the previous slab.
    rate: fd.Function
    test: Expr
    #: The streamline diffusion parameter τ.
    streamline_time: QuadratureWeight


class Supply(NamedTuple):
    """An amount per time and `measure`. Each field that `signs` names gains or loses the very same."""

    rate: Expr
    measure: WeightedMeasure
    signs: Mapping[str, int]
