"""What crosses each boundary facet during a slab."""

from collections.abc import Sequence

import numpy as np
import ufl
from ufl.core.expr import Expr

from ... import backend
from ...cut.assembly.forms import CompiledForm
from ...levelset.transport import SplitVelocity
from ...support.roles import Role
from ..discrete.boundaries import MeshBoundaries
from ..discrete.discretisation import Discretisation
from ..discrete.patches import EDGE_DEGREE, Patch, holds
from ..discrete.time_basis import TimeBasis
from ..fields import SlabFields
from ..problem.conditions import Velocity
from ..subdomains import INNER, SIDES, Subdomain
from .geometry import Geometry


class SlabFluxes:
    """The volumes that pass through `patches`. Every method is collective.

    The `advecting` velocities move the level set at the times of `geometries`. They say what enters at an
    inlet, whichever fluid lies there. What leaves is measured with each fluid's own, which `load` sets.
    """

    def __init__(
        self,
        discretisation: Discretisation,
        boundaries: MeshBoundaries,
        basis: TimeBasis,
        geometries: Sequence[Geometry],
        advecting: Sequence[SplitVelocity],
        patches: Sequence[Patch],
    ) -> None:
        self._discretisation, self._facets, self._basis = discretisation, boundaries.geometry, basis
        self._weights = basis.weights if len(basis.nodes) > 1 else np.array([0.5, 0.5])
        self._advecting = dict(zip(geometries, advecting, strict=True))
        self._velocities = [
            discretisation.functions(discretisation.with_role(Role.VELOCITY)) for _ in geometries if patches
        ]
        self._outflows = [
            {
                field.subdomain: CompiledForm(
                    sum(self._outflow(geometry, velocity, patch, field.subdomain) for patch in patches)
                )
                for field, velocity in velocities.items()
            }
            for geometry, velocities in zip(geometries, self._velocities, strict=False)
        ]
        inlets, per_area = (
            [patch for patch in patches if patch.entering is not None],
            1 / ufl.FacetArea(discretisation.mesh),
        )
        self._speeds = [
            CompiledForm(sum(self._entering(geometries[-1], inlet, side, per_area) for inlet in inlets))
            for side in SIDES
            if inlets
        ]

    def _outward_speed(self, geometry: Geometry, patch: Patch, computed: Expr) -> Expr:
        discretisation, condition = self._discretisation, patch.condition
        if isinstance(condition, Velocity):
            computed = discretisation.field(
                "a boundary velocity", condition.value, geometry.time, vector=True
            )
        return (
            ufl.dot(discretisation.coordinates.in_plane(computed), ufl.FacetNormal(discretisation.mesh))
            * patch.factor
        )

    def _entering(self, geometry: Geometry, patch: Patch, side: Subdomain, weight: Expr) -> ufl.Form:
        """The inflow of the side that the inlet names, whichever lies there now."""
        discretisation = self._discretisation
        inner = holds(discretisation, "an inflow's level set", patch.entering, geometry.time)
        speed = ufl.max_value(-self._outward_speed(geometry, patch, self._advecting[geometry].common), 0)
        measure = ufl.ds(
            patch.marker, domain=discretisation.mesh, degree=EDGE_DEGREE[discretisation.dimension]
        )
        return speed * (inner if side is INNER else 1 - inner) * weight * self._facets.test * measure

    def _outflow(self, geometry: Geometry, velocity: Expr, patch: Patch, side: Subdomain) -> ufl.Form:
        discretisation, speed = self._discretisation, self._outward_speed(geometry, patch, velocity)
        wetted = discretisation.boundary_measure(side, geometry.cut)((patch.marker,))
        if patch.entering is None:
            return speed * self._facets.test * wetted
        leaving = ufl.max_value(speed, 0) * self._facets.test * wetted
        return leaving - self._entering(geometry, patch, side, discretisation.coordinates.weight)

    def load(self, fields: SlabFields) -> None:
        for functions, fraction in zip(self._velocities, self._basis.geometry_times, strict=False):
            fields.assign_to(functions, self._basis.at(fraction))

    def gains(self, step: float) -> np.ndarray:
        """[side, owned cell]: the volume that has come in from outside."""
        fluxes = {side: np.zeros(len(self._facets.cells)) for side in SIDES}
        for weight, forms in zip(self._weights, self._outflows, strict=False):
            for side, form in forms.items():
                fluxes[side] += weight * self._facets.assemble(form)
        owned = backend.owned_count(self._discretisation.mesh)
        return np.array([np.bincount(self._facets.cells, -step * fluxes[side], owned) for side in SIDES])

    def depths(self, step: float) -> np.ndarray:
        """[side, facet]: how far each has entered at the inlets that name it."""
        return step * np.array([self._facets.assemble(form) for form in self._speeds])
