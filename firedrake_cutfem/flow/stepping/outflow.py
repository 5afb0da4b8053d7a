"""The pressure of the inner fluid beyond the outflow boundaries."""

import warnings
from collections.abc import Mapping, Sequence
from itertools import compress

import firedrake as fd
import numpy as np
from ufl import dot

from ... import backend
from ...cut.assembly.forms import CompiledForm
from ...cut.geometry.cuts import Cut
from ...cut.mesh.meshes import cell_corners, node_coordinates
from ...cut.mesh.points import search_tree
from ..discrete.boundaries import MeshBoundaries
from ..discrete.discretisation import Discretisation
from ..forms import phase_change, surface_tension
from ..forms.phases import Instant, SlabPhase
from ..problem.conditions import Opening, Outflow, Pressure
from ..subdomains import INNER, OUTER, Subdomain


def _nearness(discretisation: Discretisation, boundaries: MeshBoundaries, reach: float) -> fd.Function:
    """exp(-d / reach) at the distance d from the outflows."""
    cells = boundaries.cells[boundaries.covered_by(boundaries.of_kind(Outflow))]
    centres = np.concatenate(
        discretisation.comm.allgather(cell_corners(discretisation.mesh, cells).mean(axis=1))
    )
    vertices = fd.FunctionSpace(discretisation.mesh, "CG", 1)
    distances, _ = search_tree(centres).query(node_coordinates(vertices))
    return fd.Function(vertices, val=np.exp(-np.minimum(distances / reach, 200)))


def ambient_constant(phases: Mapping[Subdomain, SlabPhase]) -> fd.Constant:
    """The pressure at rest that follows the interface: the inner fluid's, or else the only fluid's."""
    return (phases.get(INNER) or phases[OUTER]).ambient_pressure


class AmbientPressure:
    """Gives the two fluids' pressures at rest the jump that the interface has near the outflow.

    Layers then stay at rest beside an open side, and a drop's own pressure does not blow it out. The jump
    is a mean over about a body's radius: that at the outflow itself would feed its own ripples.
    """

    def __init__(self, instants: Sequence[Instant], length: float) -> None:
        now, self.potentials = instants[-1], [instant.geometry.potential for instant in instants]
        discretisation, geometry = now.discretisation, now.geometry
        problem, self._constant = discretisation.problem, ambient_constant(now.phases)
        heavier = discretisation.density_sum(inner=-1)
        jump = -heavier * geometry.potential.value
        if problem.has_surface_tension:
            jump -= surface_tension.coefficient(now) * dot(geometry.curvature_vector, geometry.smooth_normal)
        if problem.phase_change:
            jump += phase_change.recoil(now)
        if problem.void:
            jump = now.field("the void's pressure", problem.void_pressure) - problem.void.sign * jump
        near_outflows = now.interface.times(_nearness(discretisation, now.boundaries, length / 4))
        self.jump, self.size = CompiledForm(jump * near_outflows), CompiledForm(1 * near_outflows)

    def update(self) -> None:
        for potential in self.potentials:
            potential.update()
        if (size := self.size.assemble()) > 0:
            backend.set_constant(self._constant, self.jump.assemble() / size)


class UndrivenOutflow:
    """Finds an outflow that the inner fluid fills, which then cannot differ in pressure from another."""

    def __init__(self, discretisation: Discretisation, boundaries: MeshBoundaries, cut: Cut) -> None:
        self._problem, self._boundaries, self._cut = discretisation.problem, boundaries, cut
        problem = self._problem
        self._fluid = INNER if INNER in problem.fluids else OUTER
        is_driven = problem.gravity is not None or problem.has_surface_tension
        self._is_watching = is_driven and len(boundaries.of_kind(Opening)) > 1

    def warn_once(self) -> None:
        """Collective."""
        if not self._is_watching:
            return
        boundaries, names, outflows = (
            self._boundaries,
            self._problem.boundary_names,
            self._boundaries.of_kind(Outflow),
        )
        is_dry = self._fluid.opposite.cells(self._cut)[boundaries.cells]
        is_flooded = [not boundaries.count(is_dry & (patch.shares > 0)) for patch in outflows]
        others = [*compress(outflows, np.logical_not(is_flooded)), *boundaries.of_kind(Pressure)]
        if not (any(is_flooded) and others):
            return
        self._is_watching, fluid = False, self._fluid
        flooded, other = (
            names.get(p.marker, p.marker) for p in (outflows[is_flooded.index(True)], others[0])
        )
        warnings.warn(
            f'the {fluid} fluid fills the "outflow" at {flooded}, while {other} is open too. '
            f"Beyond an outflow, the {fluid} fluid has the pressure that keeps the interface at rest, "
            "so neither gravity nor surface tension drives it between the two. "
            "To make it rise or drain, give both boundaries a `pressure`",
            RuntimeWarning,
            stacklevel=2,
        )
