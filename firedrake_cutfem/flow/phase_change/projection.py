"""The mass flux as a function on the cells that the interface sweeps."""

from collections.abc import Sequence
from typing import NamedTuple

import firedrake as fd
import numpy as np
import ufl
from ufl import dot, grad
from ufl.core.expr import Expr

from ... import backend
from ...cut.assembly.forms import CompiledForm, Term, assemble_matrix, assemble_vector
from ...cut.assembly.unknowns import ActiveUnknowns
from ...cut.geometry.regions import Region
from ...cut.geometry.weights import cellwise_weight, select_cells
from ...levelset import linear
from ...levelset.redistance import slope
from ...support.errors import MaterialError
from ..discrete.discretisation import Discretisation
from ..forms.stabilisation import padded_weight
from ..interface.geometry import Geometry
from ..subdomains import INTERFACE

#: The penalty on the gradient smooths over about a node spacing. Along the normal it is this much stronger,
#: or the flux's change in time would pass for a slope across the cells that the interface sweeps.
NORMAL_PENALTY = 100.0
#: It gives a value to the cells that the interface only grazes.
LEAST_MASS = 1e-13


class Projected(NamedTuple):
    """Means over a slab, at the nodes. They mean nothing beyond the swept cells."""

    mass_flux: np.ndarray
    #: |∇φ|, which turns the interface's speed into the rate of change of the level set.
    slope: np.ndarray
    #: The integrals of the flux that was projected, times each basis function; zero in the halo.
    moments: np.ndarray


class FluxProjection:
    """The L² projection on the interface during a slab, with a penalty on the gradient in `swept`.

    Nitsche's flux is accurate only in its mean over the slab, and when tested with the scalar's own
    functions, as here. The penalty extends it off the interface, and leaves each body's total as it is.
    `fluxes` and `weights` have an entry for each of `geometries`. Collective.
    """

    def __init__(
        self,
        discretisation: Discretisation,
        geometries: Sequence[Geometry],
        fluxes: Sequence[Expr],
        weights: np.ndarray,
        swept: Region,
    ) -> None:
        space, self._weights, self._swept, self._last = (
            discretisation.scalar_space,
            weights,
            swept,
            geometries[-1],
        )
        self.unknowns, self._earlier = ActiveUnknowns(space, swept), fd.Function(space)
        trial, test = fd.TrialFunction(space), fd.TestFunction(space)
        surfaces = [discretisation.measure(INTERFACE, geometry.cut) for geometry in geometries]

        def on_surfaces(values: Sequence[Expr]) -> list[CompiledForm]:
            return [CompiledForm(value * test * area) for value, area in zip(values, surfaces, strict=True)]

        self._fluxes, self._areas = on_surfaces(fluxes), on_surfaces([1] * len(surfaces))
        self._slopes = on_surfaces([slope(geometry.level_set) for geometry in geometries])
        self._masses, self._earlier_fluxes = (
            on_surfaces([w] * len(surfaces)) for w in (trial, self._earlier)
        )
        self._indicator, h = cellwise_weight(discretisation.mesh), discretisation.sizes.spacing
        normal = geometries[len(geometries) // 2].smooth_normal
        gradients = dot(grad(trial), grad(test)) + NORMAL_PENALTY * dot(grad(trial), normal) * dot(
            grad(test), normal
        )
        penalty = (h / discretisation.degree) ** 2 * gradients + LEAST_MASS * trial * test
        cells = ufl.dx(degree=2 * discretisation.degree)
        self._penalty = CompiledForm(penalty * padded_weight(discretisation) / h * self._indicator * cells)

    def __call__(self, earlier: np.ndarray, ramp: np.ndarray) -> Projected:
        """The mean m for which m + `ramp` (m - `earlier`) fits the flux. `ramp` is by the time."""
        unknowns, weights = self.unknowns, self._weights
        unknowns.update()
        select_cells(self._indicator, self._swept.cells)
        load = assemble_vector(unknowns, map(Term, self._fluxes, weights))
        if not np.isfinite(load.norm()):
            raise MaterialError(
                f"the mass flux is not finite at t = {float(self._last.time):.6g}; "
                "check the expressions of the phase change"
            )
        moments = np.zeros_like(earlier)
        moments[unknowns.parts[0].owned_nodes] = load.array_r
        backend.assign_with_halo(self._earlier, earlier)
        load += assemble_vector(unknowns, map(Term, self._earlier_fluxes, weights * ramp))
        shares = weights * (1 + ramp)
        matrix = assemble_matrix(unknowns, [Term(self._penalty), *map(Term, self._masses, shares)])
        matrix.setOption(matrix.Option.SYMMETRIC, True)
        # The matrix weights the times unevenly. Dividing by the projection of 1 undoes that for the slope.
        loads = [
            load,
            *(assemble_vector(unknowns, map(Term, f, weights)) for f in (self._slopes, self._areas)),
        ]
        solutions = linear.solve(matrix, loads, "mass_flux_", direct=True)
        mass_flux, slopes, ones = (unknowns.unpack(solution)[0].ravel() for solution in solutions)
        return Projected(
            mass_flux, np.divide(slopes, ones, out=np.ones_like(ones), where=ones > 0.1), moments
        )
