"""A finite element function's polynomials on chosen cells, which can be evaluated beyond these cells."""

from dataclasses import dataclass
from functools import cache

import firedrake as fd
import numpy as np

from .. import backend
from ..cut import simplex
from ..cut.meshes import diameters


def _exponents(dimension: int, degree: int) -> np.ndarray:
    return simplex.exponents(dimension, degree)[:, 1:]


def _monomials(points: np.ndarray, degree: int) -> np.ndarray:
    """[..., monomial] from points [..., direction]."""
    powers = np.ones((degree + 1, *points.T.shape))
    for power in range(degree):
        powers[power + 1] = powers[power] * points.T
    first, *others = _exponents(points.shape[-1], degree).T
    values = powers[first, 0]
    for direction, exponent in enumerate(others, start=1):
        values *= powers[exponent, direction]
    return values.T


@cache
def _differentiation(dimension: int, degree: int) -> np.ndarray:
    """[derivative, new coefficient, old coefficient] for the value, the gradient and the Hessian."""
    powers = _exponents(dimension, degree)
    first = [
        (powers[:, None] + unit == powers).all(axis=2) * (powers @ unit)
        for unit in np.eye(dimension, dtype=int)
    ]
    return np.array([np.eye(len(powers)), *first, *(one @ other for one in first for other in first)])


@dataclass
class Polynomials:
    """Polynomials in (x - centre) / size, one in each row."""

    degree: int
    centres: np.ndarray
    sizes: np.ndarray
    coefficients: np.ndarray

    @classmethod
    def of(cls, function: fd.Function, cells: np.ndarray, corners: np.ndarray) -> "Polynomials":
        """`corners` are those of `cells`. Collective."""
        space = function.function_space()
        degree = space.ufl_element().degree()
        centres, sizes = corners.mean(axis=1), diameters(corners)
        nodes = simplex.node_positions(backend.reference_element(space)) @ corners
        vandermonde = _monomials((nodes - centres[:, None]) / sizes[:, None, None], degree)
        values = backend.read(function)[backend.cell_nodes(space)[cells]]
        return cls(degree, centres, sizes, np.linalg.solve(vandermonde, values[..., None])[..., 0])

    def __getitem__(self, rows: np.ndarray | slice) -> "Polynomials":
        return Polynomials(self.degree, self.centres[rows], self.sizes[rows], self.coefficients[rows])

    def evaluator(self, order: int) -> "Evaluator":
        return Evaluator(self, order)


class Evaluator:
    """Evaluates each polynomial at a point of its own, with derivatives up to `order`, which is 1 or 2."""

    def __init__(self, polynomials: Polynomials, order: int) -> None:
        self._polynomials = polynomials
        dimension = polynomials.centres.shape[1]
        orders = np.repeat(np.arange(order + 1), dimension ** np.arange(order + 1))
        operators = _differentiation(dimension, polynomials.degree)[: len(orders)]
        self._coefficients = np.tensordot(polynomials.coefficients, operators, axes=(1, 2))
        self._scales = np.repeat(
            polynomials.sizes[:, None] ** -np.arange(order + 1.0), np.bincount(orders), axis=1
        )

    def __call__(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Values, gradients, and flattened Hessians."""
        polynomials, dimension = self._polynomials, points.shape[1]
        monomials = _monomials(
            (points - polynomials.centres) / polynomials.sizes[:, None], polynomials.degree
        )
        results = np.einsum("pdm,pm->pd", self._coefficients, monomials) * self._scales
        return results[:, 0], results[:, 1 : 1 + dimension], results[:, 1 + dimension :]


def row_dot(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return np.einsum("pk,pk->p", left, right)


def shortened(vectors: np.ndarray, limits: np.ndarray) -> np.ndarray:
    """`vectors`, with those longer than their limit scaled down to it, and zero for those not finite."""
    vectors = np.where(np.isfinite(vectors).all(axis=1, keepdims=True), vectors, 0.0)
    return vectors * (limits / np.maximum(np.sqrt(row_dot(vectors, vectors)), limits))[:, None]
