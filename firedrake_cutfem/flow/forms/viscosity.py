"""A viscosity that is a law: an expression in the shear rate, the position, the time and scalars."""

from math import factorial

import firedrake as fd
import ufl
from ufl.classes import CellCoordinate
from ufl.core.expr import Expr

from ...cut.mesh.meshes import cellwise_space
from ..discrete.discretisation import Discretisation
from ..interface.geometry import Geometry
from ..problem.laws import SHEAR_RATE
from ..subdomains import Subdomain
from .stress import shear_components


def shear_rate(geometry: Geometry, rates: Expr) -> Expr:
    return ufl.sqrt(ufl.dot(rates, rates) + geometry.materials.least_shear_rate**2)


def seen_shear(discretisation: Discretisation, geometry: Geometry, u: Expr) -> Expr:
    """The components of the shear that a law sees: with `shear_flattening`, those at the cell's centroid."""
    mesh, dimension = discretisation.mesh, discretisation.dimension
    seen = derivative = shear_components(discretisation.coordinates, u)
    way = ufl.Jacobian(mesh) * (ufl.as_vector([1 / (dimension + 1)] * dimension) - CellCoordinate(mesh))
    # A Taylor series serves on facets too, where a cell's average is not to be had.
    for order in range(1, discretisation.degree):
        change = derivative = ufl.grad(derivative)
        for _ in range(order):
            change = ufl.dot(change, way)
        seen = seen + geometry.materials.shear_flattening / factorial(order) * change
    return seen


def at_shear_rate(discretisation: Discretisation, geometry: Geometry, side: Subdomain, rate: Expr) -> Expr:
    law = discretisation.problem.fluids[side].viscosity
    return geometry.field("viscosity", law, side=side, given={SHEAR_RATE: rate})


def viscosity(discretisation: Discretisation, geometry: Geometry, side: Subdomain, u: Expr) -> Expr:
    """μ for the velocity `u`."""
    if not geometry.materials.viscosities[side].varies:
        return geometry.materials.viscosities[side].local
    return at_shear_rate(
        discretisation, geometry, side, shear_rate(geometry, seen_shear(discretisation, geometry, u))
    )


class ShearLinearisation:
    """Newton's method for the stress and the velocity together, whose stress is eliminated.

    Of the derivative of a shear-thinning μ, the Jacobian takes the `share` by which the last linearised
    stress bears out the law's. After an overshoot that is small, and the iteration is Picard's; at the
    solution it is one. After J. Rudi, Y. Shih, G. Stadler, Geochem. Geophys. Geosyst. 21 (2020).
    """

    def __init__(
        self, discretisation: Discretisation, geometry: Geometry, side: Subdomain, u: fd.Function
    ) -> None:
        self._discretisation, self._geometry, self._side = discretisation, geometry, side
        self.about, self.share = (
            fd.Function(u.function_space()),
            fd.Function(cellwise_space(discretisation.mesh)),
        )
        self._old, self._new = (
            seen_shear(discretisation, geometry, self.about),
            seen_shear(discretisation, geometry, u),
        )

    def _law(self, rates: Expr) -> tuple[Expr, Expr, Expr]:
        """γ, μ and dμ/dγ."""
        rate = ufl.variable(shear_rate(self._geometry, rates))
        value = at_shear_rate(self._discretisation, self._geometry, self._side, rate)
        return rate, value, ufl.diff(value, rate)

    def viscosity(self) -> Expr:
        """Where u is `about`, this is μ, but has only that share of its derivative."""
        return self._law(self._old + self.share * (self._new - self._old))[1]

    def next_share(self) -> Expr:
        """For the u that the last linearisation has given."""
        old, new = self._old, self._new
        (old_rate, old_value, old_slope), (rate, value, slope) = self._law(old), self._law(new)
        stress = old_value * new + self.share * old_slope / old_rate * ufl.dot(old, new - old) * old
        borne_out = ufl.dot(stress, new) / (value * rate**2)
        return ufl.conditional(slope < 0, ufl.max_value(ufl.min_value(borne_out, 1), 0), 1)
