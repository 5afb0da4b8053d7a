"""Puts the symbols of the weak form together from a geometry and the fluids' functions."""

from collections.abc import Mapping
from typing import NamedTuple

import ufl
from ufl.core.expr import Expr

from ..discrete.boundaries import MeshBoundaries
from ..discrete.discretisation import Discretisation
from ..interface.geometry import Geometry
from ..subdomains import PerFluid, Subdomain
from . import nitsche
from .phases import Instant, Phase, SlabPhase
from .viscosity import viscosity


class FluidFunctions(NamedTuple):
    """One fluid's solution and test functions at one time, under the names that they have in a `Phase`."""

    u: Expr
    p: Expr
    v: Expr
    q: Expr = ufl.zero()
    acceleration: Expr | None = None
    displacement: Expr | None = None
    lag: Expr | None = None


def _balanced(discretisation: Discretisation, phase: SlabPhase, functions: FluidFunctions) -> FluidFunctions:
    """Give the pressure the part of the hydrostatic one that its space lacks, so that fluid can rest."""
    unresolved = discretisation.initial_potential.unresolved
    if unresolved is None:
        return functions
    return functions._replace(p=functions.p - phase.density * unresolved)


def make_instant(
    discretisation: Discretisation,
    boundaries: MeshBoundaries,
    geometry: Geometry,
    slab_phases: PerFluid[SlabPhase],
    functions: Mapping[Subdomain, FluidFunctions],
) -> Instant:
    cut = geometry.cut
    phases = {
        side: Phase(
            **vars(slab_phase),
            **_balanced(discretisation, slab_phase, functions[side])._asdict(),
            side=side.side(cut),
            dx=discretisation.measure(side, cut),
            ds=discretisation.boundary_measure(side, cut),
            viscosity=viscosity(discretisation, geometry, side, functions[side].u),
        )
        for side, slab_phase in slab_phases.items()
    }
    weights = nitsche.weights_for(discretisation, cut, phases)
    return Instant(discretisation, geometry, phases, weights, boundaries)
