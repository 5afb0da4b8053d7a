"""The symbols in which the equations of the scalars and the surfactant are written."""

from collections.abc import Mapping
from typing import NamedTuple

import firedrake as fd
import ufl
from ufl.core.expr import Expr

from ...cut.geometry.measures import CutMeasure
from ...cut.geometry.weights import Weight
from ..discrete.discretisation import Discretisation
from .stabilisation import CONVECTIVE_SHARE, TRANSIENT_SHARE

GHOST_PENALTY = 0.1


class Part(NamedTuple):
    """The surfactant, or a scalar in one fluid, at one quadrature time."""

    name: str
    value: fd.Function
    #: ∂ₜ of the value, with the jump from the previous slab.
    rate: fd.Function
    test: Expr
    #: The streamline diffusion parameter τ.
    streamline_time: Weight


class Supply(NamedTuple):
    """An amount per time and `measure`. Each part that `signs` names gains or loses the very same."""

    rate: Expr
    measure: CutMeasure
    signs: Mapping[str, int]


def mixing(space: Discretisation, diffusivity: Expr, velocity: Expr, step: Expr) -> Expr:
    """D + h (|u| / 6 + h / 12Δt): the diffusivity that is as strong as all terms on the scale of a cell."""
    h, speed = space.sizes.spacing / space.degree, ufl.sqrt(ufl.dot(velocity, velocity))
    return diffusivity + h * (CONVECTIVE_SHARE * speed + TRANSIENT_SHARE * h / step)
