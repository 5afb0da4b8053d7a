"""The pressure of the inner fluid beyond the outflow boundaries."""

import ufl
from ufl import dot

from ..cut import internals
from ..cut.assembly import ActiveForm
from .forms import surface_tension
from .phases import Instant
from .problem import Outflow


class AmbientPressure:
    """Gives the two fluids' pressures at rest the jump that the interface has where it meets the outflow.

    Layers then stay at rest beside an open side, and a drop's own pressure does not blow it out.
    """

    def __init__(self, now: Instant) -> None:
        space, geometry = now.discretisation, now.geometry
        self._constant = now.inner.ambient_pressure
        jump = (now.outer.density - now.inner.density) * dot(now.gravity, space.x) * space.ring
        if space.problem.has_surface_tension:
            jump -= surface_tension.coefficient(now) * dot(geometry.curvature_vector, geometry.smooth_normal)
        at_outflow = geometry.cut.contact_line(space.problem.markers(Outflow), degree=space.surface_degree)
        self._means = [
            (ActiveForm(jump * measure), ActiveForm(ufl.as_ufl(space.ring) * measure))
            for measure in (at_outflow, now.interface)
        ]

    def update(self) -> None:
        for integral, measure in self._means:
            if (size := measure.assemble()) > 0:
                internals.storage(self._constant)[:] = integral.assemble() / size
                return
