"""The mass flux as a function on the cells that the interface sweeps."""

from collections.abc import Sequence
from typing import NamedTuple

import firedrake as fd
import numpy as np
import ufl
from ufl import dot, grad
from ufl.core.expr import Expr

from ...cut.assembly.forms import CompiledForm, Term, assemble_matrix, assemble_vector
from ...cut.assembly.unknowns import ActiveUnknowns
from ...cut.geometry.regions import Region
from ...cut.geometry.weights import cellwise_weight, select_cells
from ...levelset import linear
from ...levelset.redistance import slope
from ...support.errors import MaterialError
from ..discrete.discretisation import Discretisation
from ..discrete.time_basis import TimeBasis
from ..forms.stabilisation import padded_weight
from ..interface.geometry import Geometry
from ..subdomains import INTERFACE

#: The penalty on the gradient smooths over about a node spacing. Along the normal it is this much stronger,
#: or the flux's change in time would pass for a slope across the cells that the interface sweeps.
NORMAL_PENALTY = 100.0
#: A body that vanishes within the slab leaves the slope in time open, and one that only grazes it the mean.
LEAST_FOR_SLOPES, LEAST_FOR_MEANS = 1e-4, 1e-13


class Projected(NamedTuple):
    """Arrays [node, time mode], which are zero beyond the swept cells."""

    mass_flux: np.ndarray
    #: |∇φ|, which turns the interface's speed into the rate of change of the level set.
    slope: np.ndarray
    #: The integrals of the mass flux times each basis function; zero in the halo.
    moments: np.ndarray


class FluxProjection:
    """The L² projection on the interface in space and time, with a penalty on the gradient in `swept`.

    Nitsche's flux is accurate only when it is tested with the scalar's own functions, as here. The penalty
    extends it off the interface, and leaves each body's total as it is. `fluxes` has an expression for each
    of `geometries`, which are those of the quadrature times of `basis`. Collective.
    """

    def __init__(
        self,
        discretisation: Discretisation,
        basis: TimeBasis,
        geometries: Sequence[Geometry],
        fluxes: Sequence[Expr],
        swept: Region,
    ) -> None:
        space, self._basis, self._swept, self._last = discretisation.scalar_space, basis, swept, geometries[-1]
        self.unknowns = ActiveUnknowns(space, swept, basis.size)
        trial, test = fd.TrialFunction(space), fd.TestFunction(space)
        surfaces = [discretisation.measure(INTERFACE, geometry.cut) for geometry in geometries]
        self._loads = [
            [CompiledForm(value * test * surface) for value, surface in zip(values, surfaces, strict=True)]
            for values in (fluxes, [slope(geometry.level_set) for geometry in geometries])
        ]
        self._indicator, h = cellwise_weight(discretisation.mesh), discretisation.sizes.spacing
        cells = ufl.dx(degree=2 * discretisation.degree)
        weight = padded_weight(discretisation) * self._indicator / h
        normal = geometries[len(geometries) // 2].smooth_normal
        across = dot(grad(trial), normal) * dot(grad(test), normal)
        smoothing = (h / discretisation.degree) ** 2 * (dot(grad(trial), grad(test)) + NORMAL_PENALTY * across)
        same, means = np.eye(basis.size), np.outer(basis.constant, basis.constant)
        self._matrix_terms = [
            Term(CompiledForm(smoothing * weight * cells), same),
            Term(
                CompiledForm(trial * test * weight * cells),
                LEAST_FOR_SLOPES * (same - means) + LEAST_FOR_MEANS * means,
            ),
            *(
                Term(CompiledForm(trial * test * surface), np.outer(tests, values))
                for surface, tests, values in zip(surfaces, basis.tests, basis.values, strict=True)
            ),
        ]

    def __call__(self) -> Projected:
        unknowns = self.unknowns
        unknowns.update()
        select_cells(self._indicator, self._swept.cells)
        loads = [assemble_vector(unknowns, map(Term, forms, self._basis.tests)) for forms in self._loads]
        if not np.isfinite(loads[0].norm()):
            raise MaterialError(
                f"the mass flux is not finite at t = {float(self._last.time):.6g}; "
                "check the expressions of the phase change"
            )
        (part,) = unknowns.parts
        moments = np.zeros((len(part.active), self._basis.size))
        moments[part.owned_nodes] = loads[0].array_r.reshape(-1, self._basis.size)
        matrix = assemble_matrix(unknowns, self._matrix_terms)
        matrix.setOption(matrix.Option.SYMMETRIC, True)
        solutions = linear.solve(matrix, loads, "mass_flux_", direct=True)
        mass_flux, slopes = (unknowns.unpack(solution)[0][:, 0] for solution in solutions)
        return Projected(mass_flux, slopes, moments)
