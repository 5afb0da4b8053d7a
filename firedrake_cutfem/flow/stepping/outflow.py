"""The pressure of the inner fluid beyond the outflow boundaries."""

import warnings

import firedrake as fd
import numpy as np
import ufl
from ufl import dot

from ... import backend
from ...cut.assembly.forms import ActiveForm
from ...cut.geometry.cuts import Cut
from ...cut.mesh.meshes import cell_corners, node_coordinates
from ...cut.mesh.points import search_tree
from ..discrete.boundaries import BoundaryLayout
from ..discrete.discretisation import Discretisation
from ..forms import surface_tension
from ..forms.phases import Instant
from ..problem.physics import Opening, Outflow, Pressure


def _nearness(space: Discretisation, layout: BoundaryLayout, reach: float) -> fd.Function:
    """exp(-d / reach) at the distance d from the outflows."""
    cells = layout.cells[layout.covered_by(layout.of_kind(Outflow))]
    centres = np.concatenate(space.comm.allgather(cell_corners(space.mesh, cells).mean(axis=1)))
    vertices = fd.FunctionSpace(space.mesh, "CG", 1)
    distances, _ = search_tree(centres).query(node_coordinates(vertices))
    return fd.Function(vertices, val=np.exp(-np.minimum(distances / reach, 200)))


class AmbientPressure:
    """Gives the two fluids' pressures at rest the jump that the interface has near the outflow.

    Layers then stay at rest beside an open side, and a drop's own pressure does not blow it out. The jump
    is a mean over about a body's radius: that at the outflow itself would feed its own ripples.
    """

    def __init__(self, now: Instant, length: float) -> None:
        space, geometry = now.discretisation, now.geometry
        self._constant = now.inner.ambient_pressure
        jump = (now.outer.density - now.inner.density) * dot(now.gravity, space.x) * space.ring
        if space.problem.has_surface_tension:
            jump -= surface_tension.coefficient(now) * dot(geometry.curvature_vector, geometry.smooth_normal)
        weight = _nearness(space, now.layout, length / 4)
        self._jump, self._size = (
            ActiveForm(each * weight * now.interface) for each in (jump, ufl.as_ufl(space.ring))
        )

    def update(self) -> None:
        if (size := self._size.assemble()) > 0:
            backend.set_constant(self._constant, self._jump.assemble() / size)


def warn_if_undriven(space: Discretisation, layout: BoundaryLayout, cut: Cut) -> bool:
    """Warn if the inner fluid has an outflow to itself, which then cannot differ in pressure from another."""
    problem = space.problem
    if len(layout.of_kind(Opening)) < 2 or (problem.gravity is None and not problem.has_surface_tension):
        return False
    is_outer = cut.negative.cells[layout.cells]
    others = [each for each in layout.of_kind(Outflow) if layout.count(is_outer & (each.shares > 0))]
    flooded = [each for each in layout.of_kind(Outflow) if not any(each is other for other in others)]
    if not (flooded and (others := others + layout.of_kind(Pressure))):
        return False
    inner, other = (problem.boundary_names.get(each[0].marker, each[0].marker) for each in (flooded, others))
    warnings.warn(
        f'the inner fluid fills the "outflow" at {inner}, while {other} is open too. Beyond an outflow, the '
        "inner fluid has the pressure that keeps the interface at rest, so neither gravity nor surface "
        "tension drives it between the two. To make it rise or drain, give both boundaries a `pressure`",
        RuntimeWarning,
        stacklevel=2,
    )
    return True
