"""Polynomials and quadrature rules on simplices, in barycentric coordinates."""

from functools import cache
from itertools import product

import FIAT
import numpy as np
from scipy.special import factorial


@cache
def exponents(dimension: int, degree: int) -> np.ndarray:
    """The exponents of the barycentric monomials of total degree `degree`, a basis of P_degree."""
    every = product(range(degree, -1, -1), repeat=dimension + 1)
    return np.array([powers for powers in every if sum(powers) == degree])


def monomials(points: np.ndarray, degree: int) -> np.ndarray:
    """The values [point, monomial] at barycentric `points`."""
    return np.prod(points[:, None, :] ** exponents(points.shape[1] - 1, degree), axis=2)


def multinomials(powers: np.ndarray) -> np.ndarray:
    """The coefficient of each monomial in the power of the coordinates' sum; zero for a negative exponent."""
    counts = factorial(powers.sum(axis=-1)) / factorial(powers.clip(0)).prod(axis=-1)
    return np.where((powers >= 0).all(axis=-1), counts, 0.0)


def elevation(dimension: int, degree: int, higher: int) -> np.ndarray:
    """The monomials of `degree` as sums of those of the `higher` degree: the coordinates sum to one."""
    return multinomials(exponents(dimension, higher) - exponents(dimension, degree)[:, None])


def resampling(positions: np.ndarray, degree: int, points: np.ndarray) -> np.ndarray:
    """[point, position]: from the values of a polynomial of `degree` at `positions` to those at `points`."""
    return without_noise(monomials(points, degree) @ np.linalg.inv(monomials(positions, degree)))


def to_barycentric(reference_points: np.ndarray) -> np.ndarray:
    return np.column_stack([1 - reference_points.sum(axis=1), reference_points])


@cache
def quadrature(dimension: int, degree: int) -> tuple[np.ndarray, np.ndarray]:
    """Barycentric points, and weights that sum to one."""
    if dimension == 0:
        return np.ones((1, 1)), np.ones(1)
    rule = FIAT.create_quadrature(FIAT.ufc_simplex(dimension), degree)
    return to_barycentric(rule.get_points()), rule.get_weights() / rule.get_weights().sum()


def without_noise(values: np.ndarray) -> np.ndarray:
    """With exact zeros and ones, what holds on a face depends on that face's nodes alone."""
    return np.where(abs(values - values.round()) < 1e-12, values.round(), values)


def node_positions(element: FIAT.FiniteElement) -> np.ndarray:
    """The barycentric coordinates of a Lagrange element's nodes."""
    points = to_barycentric(np.array([next(iter(node.get_point_dict())) for node in element.dual_basis()]))
    return without_noise(points)


def vertex_nodes(element: FIAT.FiniteElement) -> np.ndarray:
    """The node of a continuous Lagrange element at each vertex."""
    return np.array([nodes[0] for _, nodes in sorted(element.entity_dofs()[0].items())])


def facet_nodes(positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The barycentric positions that nodes have within a facet, and each facet's nodes in that order."""
    on_facet = positions[positions[:, 0] == 0, 1:]
    within_cell = np.array([np.insert(on_facet, facet, 0.0, axis=1) for facet in range(positions.shape[1])])
    return on_facet, abs(within_cell[:, :, None] - positions).sum(axis=3).argmin(axis=2)


def barycentric_gradients(corners: np.ndarray) -> np.ndarray:
    """∇λ [cell, vertex, direction], from the coordinates `corners` with the same layout."""
    gradients = np.linalg.inv(corners[:, 1:] - corners[:, :1]).transpose(0, 2, 1)
    return np.concatenate([-gradients.sum(axis=1, keepdims=True), gradients], axis=1)
