"""Terms for the cells that two surfaces cross: a solid's wall, and the interface or another wall.

Between these a speck of fluid can lie that holds no node, and shares no facet with more of its fluid. Neither
its own volume nor the ghost penalties then set its gradients. These terms do, on the whole cells. They vanish
in a fluid at rest, and keep its mass and momentum.
"""

from collections.abc import Iterator

import firedrake as fd
import ufl
from ufl import grad, inner

from . import sheets
from .phases import Instant

#: The share of the fluid's viscosity that fills the whole cell.
ADDED_VISCOSITY = 1e-3


def stabilisation(now: Instant) -> Iterator[ufl.Form]:
    """C μ (∇u, ∇v), and the pressure's penalty of a sheet."""
    discretisation = now.discretisation
    for phase in now.fluids if discretisation.problem.solids else ():
        measure = sheets.whole_cells(discretisation, phase.splintered)
        viscosity = fd.Constant(ADDED_VISCOSITY) * phase.effective_viscosity
        yield viscosity * inner(grad(phase.u), grad(phase.v)) * measure
        yield from sheets.pressure_terms(now, phase, phase.splintered)
