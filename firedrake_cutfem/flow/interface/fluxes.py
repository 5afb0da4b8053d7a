"""What crosses each boundary facet during a slab."""

from collections.abc import Mapping, Sequence

import numpy as np
import ufl
from ufl.core.expr import Expr

from ... import backend
from ...cut.assembly.forms import CompiledForm
from ...support.roles import Role
from ..discrete.boundaries import MeshBoundaries
from ..discrete.discretisation import Discretisation
from ..discrete.patches import EDGE_DEGREE, Patch, holds
from ..discrete.time_basis import TimeBasis
from ..fields import SlabFields
from ..problem.conditions import Velocity
from ..subdomains import INNER, OUTER, SIDES, Subdomain
from .geometry import Geometry


class PatchFlow:
    """The flow through one patch at the time of `geometry`. Its forms have the factor `test`."""

    def __init__(
        self,
        discretisation: Discretisation,
        geometry: Geometry,
        patch: Patch,
        velocities: Mapping[Subdomain, Expr],
        test: Expr,
    ) -> None:
        self._discretisation, self._geometry, self._patch, self._test = discretisation, geometry, patch, test
        if isinstance(patch.condition, Velocity):
            given = geometry.field("a boundary velocity", patch.condition.value, vector=True)
            velocities = dict.fromkeys(velocities, given)
        normal = ufl.FacetNormal(discretisation.mesh)
        self._outward_speeds = {
            side: ufl.dot(discretisation.coordinates.in_plane(velocity), normal) * patch.factor
            for side, velocity in velocities.items()
        }
        #: The edge of what an inlet names may lie anywhere in a facet.
        self._finely = ufl.ds(
            patch.marker, domain=discretisation.mesh, degree=EDGE_DEGREE[discretisation.dimension]
        )

    def _is_named(self, side: Subdomain) -> Expr:
        inner = holds(
            self._discretisation, "an inflow's level set", self._patch.entering, self._geometry.time
        )
        return inner if side is INNER else 1 - inner

    def _is_wetted(self, side: Subdomain) -> Expr:
        return ufl.conditional(side.sign * self._geometry.level_set > 0, 1.0, 0.0)

    def _inflow(self) -> Expr:
        """Its speed in whichever fluid lies there now. Beyond a free surface, the fluid's is continued."""
        speeds = self._outward_speeds
        speed = next(iter(speeds.values()))
        if len(speeds) > 1 and not isinstance(self._patch.condition, Velocity):
            speed = ufl.conditional(self._geometry.level_set < 0, speeds[OUTER], speeds[INNER])
        inflow = ufl.max_value(-speed, 0)
        for solid in self._geometry.solids:
            inflow *= ufl.conditional(solid.level_set < 0, 1.0, 0.0)
        return inflow

    def entering(self, side: Subdomain, weight: Expr | int) -> ufl.Form:
        """The inflow where the patch names `side`."""
        return self._inflow() * self._is_named(side) * weight * self._test * self._finely

    def outflow(self, side: Subdomain) -> ufl.Form:
        """The volume that `side` loses. What enters belongs to the side that the patch names, if it does."""
        speed, weight = self._outward_speeds[side], self._discretisation.coordinates.weight
        wetted = self._discretisation.boundary_measure(side, self._geometry.cut)((self._patch.marker,))
        if self._patch.entering is None:
            return speed * self._test * wetted
        if isinstance(self._patch.condition, Velocity):
            return ufl.max_value(speed, 0) * self._test * wetted - self.entering(side, weight)
        # The net flux is that of the divergence constraint, but for the strip where the other side is named.
        misplaced = self._is_wetted(side) - self._is_named(side)
        return speed * self._test * wetted + self._inflow() * misplaced * weight * self._test * self._finely


class SlabFluxes:
    """The volumes that pass through `patches`, once `load` has set the velocities. Collective."""

    def __init__(
        self,
        discretisation: Discretisation,
        boundaries: MeshBoundaries,
        basis: TimeBasis,
        geometries: Sequence[Geometry],
        patches: Sequence[Patch],
    ) -> None:
        self._discretisation, self._facets, self._basis = discretisation, boundaries.geometry, basis
        self.weights = basis.weights if len(basis.nodes) > 1 else np.array([0.5, 0.5])
        self.velocities = [
            discretisation.functions(discretisation.with_role(Role.VELOCITY)) for _ in geometries if patches
        ]
        self.outflows, flows = [], []
        for geometry, functions in zip(geometries, self.velocities, strict=False):
            velocities = {field.subdomain: function for field, function in functions.items()}
            flows = [
                PatchFlow(discretisation, geometry, patch, velocities, self._facets.test) for patch in patches
            ]
            self.outflows.append(
                {side: CompiledForm(sum(flow.outflow(side) for flow in flows)) for side in velocities}
            )
        inlets = [flow for flow, patch in zip(flows, patches, strict=True) if patch.entering is not None]
        per_area = 1 / ufl.FacetArea(discretisation.mesh)
        self._speeds = [
            CompiledForm(sum(inlet.entering(side, per_area) for inlet in inlets)) for side in SIDES if inlets
        ]

    def load(self, fields: SlabFields) -> None:
        for functions, fraction in zip(self.velocities, self._basis.geometry_times, strict=False):
            fields.assign_to(functions, self._basis.at(fraction))

    def gains(self, step: float) -> np.ndarray:
        """[side, owned cell]: the volume that has come in from outside."""
        fluxes = {side: np.zeros(len(self._facets.cells)) for side in SIDES}
        for weight, forms in zip(self.weights, self.outflows, strict=False):
            for side, form in forms.items():
                fluxes[side] += weight * self._facets.assemble(form)
        owned = backend.owned_count(self._discretisation.mesh)
        return np.array([np.bincount(self._facets.cells, -step * fluxes[side], owned) for side in SIDES])

    def depths(self, step: float) -> np.ndarray:
        """[side, facet]: how far each has entered at the inlets that name it."""
        return step * np.array([self._facets.assemble(form) for form in self._speeds])
