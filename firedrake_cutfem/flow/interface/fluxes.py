"""What crosses each boundary facet during a slab."""

from collections.abc import Sequence

import firedrake as fd
import numpy as np
import ufl
from ufl.core.expr import Expr

from ... import backend
from ...cut.assembly.forms import ActiveForm
from ..discrete.boundaries import BoundaryLayout
from ..discrete.discretisation import Discretisation
from ..discrete.patches import EDGE_DEGREE, Patch, holds
from ..discrete.time_basis import TimeBasis
from ..problem.physics import Velocity
from .geometry import Geometry


class SlabFluxes:
    """Through `patches`. Every method is collective.

    The caller sets `velocities`, a pair (outer, inner) for each of `geometries`. Those that move the level
    set would not do, since in a gas they are the liquid's.
    """

    def __init__(
        self,
        space: Discretisation,
        layout: BoundaryLayout,
        basis: TimeBasis,
        geometries: Sequence[Geometry],
        patches: Sequence[Patch],
    ) -> None:
        self._space, self._facets = space, layout.geometry
        self._weights = basis.weights if len(basis.nodes) > 1 else np.array([0.5, 0.5])
        self.velocities = [
            [fd.Function(space.velocity_space) for _ in range(2)] for _ in geometries if patches
        ]
        self._outflows = [
            [
                ActiveForm(sum(self._outflow(geometry, velocity, patch, is_inner) for patch in patches))
                for is_inner, velocity in zip((False, True), velocities, strict=True)
            ]
            for geometry, velocities in zip(geometries, self.velocities, strict=False)
        ]
        inlets = [each for each in patches if each.entering is not None]
        self._speeds = [
            ActiveForm(
                sum(
                    self._entering(geometries[-1], each, is_inner, 1 / ufl.FacetArea(space.mesh))
                    for each in inlets
                )
            )
            for is_inner in (False, True)
            if inlets
        ]

    def _outward_speed(self, geometry: Geometry, patch: Patch, computed: Expr) -> Expr:
        space, condition = self._space, patch.condition
        if isinstance(condition, Velocity):
            computed = space.field("a boundary velocity", condition.value, geometry.time, vector=True)
        return ufl.dot(computed, ufl.FacetNormal(space.mesh)) * patch.factor

    def _entering(self, geometry: Geometry, patch: Patch, is_inner: bool, weight: Expr) -> ufl.Form:
        """Of the fluid that the inlet names, whichever lies there now."""
        space = self._space
        inner = holds(space, "an inflow's level set", patch.entering, geometry.time)
        speed = ufl.max_value(-self._outward_speed(geometry, patch, geometry.velocity.common), 0)
        measure = ufl.ds(patch.marker, domain=space.mesh, degree=EDGE_DEGREE[space.dimension])
        return speed * (inner if is_inner else 1 - inner) * weight * self._facets.test * measure

    def _outflow(self, geometry: Geometry, velocity: Expr, patch: Patch, is_inner: bool) -> ufl.Form:
        space, speed = self._space, self._outward_speed(geometry, patch, velocity)
        side = geometry.cut.positive if is_inner else geometry.cut.negative
        wetted = side.ds((patch.marker,), degree=space.surface_degree)
        if patch.entering is None:
            return speed * space.ring * self._facets.test * wetted
        leaving = ufl.max_value(speed, 0) * space.ring * self._facets.test * wetted
        return leaving - self._entering(geometry, patch, is_inner, space.ring)

    def gains(self, step: float) -> np.ndarray:
        """[outer or inner, owned cell]: the volume that has come in from outside."""
        fluxes, owned = np.zeros((2, len(self._facets.cells))), backend.owned_count(self._space.mesh)
        for weight, forms in zip(self._weights, self._outflows, strict=False):
            fluxes += [weight * self._facets.assemble(form) for form in forms]
        return np.array([np.bincount(self._facets.cells, -step * each, owned) for each in fluxes])

    def depths(self, step: float) -> np.ndarray:
        """[outer or inner, facet]: how far each has entered at the inlets that name it."""
        return step * np.array([self._facets.assemble(form) for form in self._speeds])
