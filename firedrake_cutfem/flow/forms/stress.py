"""The viscous stress τ = 2μ ε(u), in each way in which the weak form needs it."""

import ufl
from ufl.core.expr import Expr

from ..discrete.coordinates import Cartesian


def strain_rate(coordinates: Cartesian, u: Expr) -> Expr:
    """ε(u) = (∇u + ∇uᵀ) / 2."""
    return ufl.sym(coordinates.gradient(u))


def viscous_stress(coordinates: Cartesian, viscosity: Expr, u: Expr) -> Expr:
    return 2 * viscosity * strain_rate(coordinates, u)


def traction(coordinates: Cartesian, viscosity: Expr, u: Expr, normal: Expr) -> Expr:
    """τ n."""
    return coordinates.applied(viscous_stress(coordinates, viscosity, u), normal)


def developed_traction(coordinates: Cartesian, viscosity: Expr, u: Expr, normal: Expr) -> Expr:
    """τ n - μ ∂ₙu, which is all the traction on the cross-section of a developed channel flow."""
    return viscosity * coordinates.applied(coordinates.gradient(u).T, normal)


def stress_divergence(coordinates: Cartesian, viscosity: Expr, u: Expr) -> Expr:
    """∇·τ, where μ is constant and ∇·u = 0."""
    return viscosity * coordinates.laplacian(u)


def shear_components(coordinates: Cartesian, u: Expr) -> Expr:
    """The entries of √2 ε(u), as a vector whose length is the shear rate."""
    strain = strain_rate(coordinates, u)
    diagonal = [2**0.5 * strain[i, i] for i in range(strain.ufl_shape[0])]
    return ufl.as_vector(diagonal + [2 * strain[i, j] for i in range(len(u)) for j in range(i)])
