"""A finite element function's polynomials on chosen cells, which can be evaluated beyond these cells."""

from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import firedrake as fd
import numpy as np

from .. import backend
from ..cut.kernels import call_c, defines
from ..cut.mesh import simplex
from ..cut.mesh.meshes import diameters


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
def library(dimension: int, degree: int) -> backend.Library:
    powers = _exponents(dimension, degree)
    code = defines(DIM=dimension, DEGREE=degree, N_TERMS=len(powers)) + backend.c_table("exponents", powers)
    sources = (
        Path(__file__).with_name(name).read_text(encoding="utf-8")
        for name in ("polynomials.c", "closest_point.c")
    )
    return backend.library(code + "".join(sources))


@dataclass
class Polynomials:
    """Polynomials in (x - centre) / size. Each row of `records` holds a centre, a size and coefficients."""

    dimension: int
    degree: int
    records: np.ndarray

    @classmethod
    def of(cls, function: fd.Function, cells: np.ndarray, corners: np.ndarray) -> "Polynomials":
        """`corners` are those of `cells`. Collective."""
        space = function.function_space()
        return cls.with_values(space, backend.read(function)[backend.cell_nodes(space)[cells]], corners)

    @classmethod
    def with_values(cls, space: fd.FunctionSpace, values: np.ndarray, corners: np.ndarray) -> "Polynomials":
        """From the nodal `values` [cell, node]."""
        degree = space.ufl_element().degree()
        centres, sizes = corners.mean(axis=1), diameters(corners)
        nodes = simplex.node_positions(backend.reference_element(space)) @ corners
        vandermonde = _monomials((nodes - centres[:, None]) / sizes[:, None, None], degree)
        coefficients = np.linalg.solve(vandermonde, values[..., None])[..., 0]
        return cls(corners.shape[2], degree, np.column_stack([centres, sizes, coefficients]))

    def __getitem__(self, rows: np.ndarray) -> "Polynomials":
        return replace(self, records=self.records[rows])

    @property
    def centres(self) -> np.ndarray:
        return self.records[:, : self.dimension]

    def call(self, name: str, *arguments: object) -> None:
        """Run a C function that takes the number of polynomials, their records, and `arguments`."""
        function = getattr(library(self.dimension, self.degree).functions, name)
        call_c(function, len(self.records), np.ascontiguousarray(self.records), *arguments)

    def at(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The value and the gradient of each, at a point of its own."""
        values, gradients = np.empty(len(points)), np.empty(points.shape)
        self.call("evaluate_each", np.ascontiguousarray(points), values, gradients)
        return values, gradients


def basis_values(space: fd.FunctionSpace, corners: np.ndarray, points: np.ndarray) -> np.ndarray:
    """[point, node]: the basis functions of the cells with these `corners`, each at a point of its own."""
    barycentric = np.einsum("cvk,ck->cv", simplex.barycentric_gradients(corners), points - corners[:, 0])
    barycentric[:, 0] += 1
    positions, degree = simplex.node_positions(backend.reference_element(space)), space.ufl_element().degree()
    return simplex.monomials(barycentric, degree) @ np.linalg.inv(simplex.monomials(positions, degree))


def row_dot(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return np.einsum("pk,pk->p", left, right)


def shortened(vectors: np.ndarray, limits: np.ndarray) -> np.ndarray:
    """`vectors`, with those longer than their limit scaled down to it, and zero for those not finite."""
    vectors = np.where(np.isfinite(vectors).all(axis=1, keepdims=True), vectors, 0.0)
    return vectors * (limits / np.maximum(np.sqrt(row_dot(vectors, vectors)), limits))[:, None]
