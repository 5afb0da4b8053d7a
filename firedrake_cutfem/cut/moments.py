"""The integrals of polynomials over the two parts of cut simplices, and over the interface between them."""

from collections import deque
from functools import cache

import numpy as np

from .. import backend
from . import simplex
from .kernel_code import moment_code
from .kernels import call_c


class Moments:
    """Of the barycentric monomials, on cells or facets whose level set has its nodes at `positions`."""

    def __init__(self, space_dimension: int, degree: int, order: int, positions: np.ndarray) -> None:
        self._dimension, self.degree = positions.shape[1] - 1, degree
        self._library = backend.library(moment_code(space_dimension, degree, order, positions))
        # A curved cut asks twice, the first time to find its cut cells.
        self._recent: deque[tuple[np.ndarray, np.ndarray, np.ndarray]] = deque(maxlen=2)

    def __call__(self, values: np.ndarray, corners: np.ndarray) -> np.ndarray:
        """[simplex, part, monomial], relative to each simplex's measure. Do not change the result.

        Weights of several degrees, and copies of a cut, ask for the same ones in turn.
        """
        for old_values, old_corners, moments in self._recent:
            if np.array_equal(values, old_values) and np.array_equal(corners, old_corners):
                return moments
        values, corners = np.array(values, order="C"), np.array(corners, order="C")
        moments = np.zeros((len(values), 3, len(simplex.exponents(self._dimension, self.degree))))
        call_c(self._library.functions.simplex_moments, moments, len(values), values, corners)
        self._recent.appendleft((values, corners, moments))
        return moments

    def to_weights(self, basis: np.ndarray, degree: int) -> np.ndarray:
        """[monomial, function]: gives the polynomial of `degree` that has the moments.

        `basis` [function, point] is tabulated at the points of the rule of degree 2 `degree`.
        """
        points, weights = simplex.quadrature(self._dimension, 2 * degree)
        pairing = (simplex.monomials(points, degree).T * weights) @ basis.T
        return np.linalg.solve(pairing, simplex.elevation(self._dimension, degree, self.degree)).T


def moments_for(space_dimension: int, degree: int, order: int, positions: np.ndarray) -> Moments:
    """Serves weights of `degree`. Finding a curved interface is dear, so there the usual degrees share."""
    shared_degree = max(degree, 2 * order) if order > 1 else degree
    return _shared(space_dimension, shared_degree, order, tuple(map(tuple, positions)))


@cache
def _shared(space_dimension: int, degree: int, order: int, positions: tuple) -> Moments:
    return Moments(space_dimension, degree, order, np.array(positions))
