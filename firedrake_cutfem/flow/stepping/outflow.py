"""The pressure of the inner fluid beyond the outflow boundaries."""

import firedrake as fd
import numpy as np
import ufl
from scipy.spatial import KDTree
from ufl import dot

from ... import backend
from ...cut.assembly import ActiveForm
from ...cut.meshes import cell_corners, node_coordinates
from ..discrete.boundaries import BoundaryLayout
from ..discrete.discretisation import Discretisation
from ..forms import surface_tension
from ..forms.phases import Instant
from ..problem.physics import Outflow


def _nearness(space: Discretisation, layout: BoundaryLayout, reach: float) -> fd.Function:
    """exp(-d / reach) at the distance d from the outflows."""
    cells = layout.cells[layout.facets(space.problem.markers(Outflow))]
    centres = np.concatenate(space.comm.allgather(cell_corners(space.mesh, cells).mean(axis=1)))
    vertices = fd.FunctionSpace(space.mesh, "CG", 1)
    distances, _ = KDTree(centres).query(node_coordinates(vertices))
    return fd.Function(vertices, val=np.exp(-np.minimum(distances / reach, 200)))


class AmbientPressure:
    """Gives the two fluids' pressures at rest the jump that the interface has near the outflow.

    Layers then stay at rest beside an open side, and a drop's own pressure does not blow it out. The jump
    is a mean over about a body's radius: that at the outflow itself would feed its own ripples.
    """

    def __init__(self, now: Instant, layout: BoundaryLayout, length: float) -> None:
        space, geometry = now.discretisation, now.geometry
        self._constant = now.inner.ambient_pressure
        jump = (now.outer.density - now.inner.density) * dot(now.gravity, space.x) * space.ring
        if space.problem.has_surface_tension:
            jump -= surface_tension.coefficient(now) * dot(geometry.curvature_vector, geometry.smooth_normal)
        weight = _nearness(space, layout, length / 4)
        self._jump, self._size = (
            ActiveForm(each * weight * now.interface) for each in (jump, ufl.as_ufl(space.ring))
        )

    def update(self) -> None:
        if (size := self._size.assemble()) > 0:
            backend.set_constant(self._constant, self._jump.assemble() / size)
