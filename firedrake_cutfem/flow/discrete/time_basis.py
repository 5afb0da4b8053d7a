"""Polynomials in time on a slab of unit length, and their quadrature rule."""

import numpy as np
from numpy.polynomial import polynomial
from numpy.typing import ArrayLike

# Closed rules, so that a slab starts on the geometry on which the one before ended.
RULES = {
    "end": ([1.0], [1.0]),
    "trapezoidal": ([0.0, 1.0], [1 / 2, 1 / 2]),
    "simpson": ([0.0, 0.5, 1.0], [1 / 6, 2 / 3, 1 / 6]),
    "lobatto": ([0.0, 0.5 - 0.05**0.5, 0.5 + 0.05**0.5, 1.0], [1 / 12, 5 / 12, 5 / 12, 1 / 12]),
}


class TimeBasis:
    """Modes ψ that are orthonormal under the rule. Tables are [quadrature node, mode].

    The jump (u⁺ - u⁻, v⁺) at the start of a slab is folded into the time derivative at the first node.
    """

    def __init__(self, degree: int, rule: str | None) -> None:
        self.nodes, self.weights = map(np.array, RULES[rule or "end"])
        self.size = degree + 1
        #: Where in the slab the geometry is needed.
        self.geometry_times = np.union1d([0.0], self.nodes)
        powers = polynomial.polyvander(self.nodes, degree)
        self._tabulate(np.linalg.inv(np.linalg.cholesky(powers.T * self.weights @ powers)).T)
        if degree == 1:
            self._tabulate(self._coefficients @ self._rotation())

    def _tabulate(self, coefficients: np.ndarray) -> None:
        self._coefficients = coefficients
        self.values = self.at(self.nodes)
        #: The factor of u⁻ in the time derivative at each node.
        self.past = np.eye(len(self.nodes))[0] / -self.weights[0]
        slopes = polynomial.polyval(self.nodes, polynomial.polyder(coefficients)).T
        self.rates = slopes - np.outer(self.past, self.at(0.0))
        self.tests = self.weights[:, None] * self.values
        self.stiffness = self.tests.T @ self.rates
        #: ∫₀ᵗ ψ, exactly and as the discontinuous Galerkin method approximates it.
        self.integrals = polynomial.polyval(self.nodes, polynomial.polyint(coefficients)).T
        self.damped_integrals = self.values @ np.linalg.inv(self.stiffness)

    def _rotation(self) -> np.ndarray:
        """Brings the first diagonal entry of the stiffness to the root of its determinant, for `SlabPC`."""
        low, high = np.diag(self.stiffness)
        if np.isclose(low, high):
            return np.eye(2)
        sine = np.sqrt((np.sqrt(np.linalg.det(self.stiffness)) - low) / (high - low))
        cosine = np.sqrt(1 - sine**2)
        return np.array([[cosine, -sine], [sine, cosine]])

    def at(self, times: ArrayLike) -> np.ndarray:
        return np.asarray(polynomial.polyval(np.asarray(times), self._coefficients)).T

    @property
    def constant(self) -> np.ndarray:
        """The modes of the function 1, and also the modes' means."""
        return self.tests.sum(axis=0)

    def extrapolation(self, step_ratio: float) -> np.ndarray:
        """[old mode, new mode], to continue a polynomial into a slab `step_ratio` times as long."""
        return self.at(1 + step_ratio * self.nodes).T @ self.tests
