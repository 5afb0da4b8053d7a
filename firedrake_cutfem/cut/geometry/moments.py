"""The integrals of polynomials over the parts of cut simplices, and over the interfaces between them."""

from collections import deque
from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from ... import backend
from ..kernels import call_c
from ..mesh import simplex
from .kernel_code import meeting_code, moment_code

#: The parts that one cut makes.
NEGATIVE, POSITIVE, INTERFACE = range(3)
#: How many interfaces may pass through one cell.
MOST_CUTS = 8
#: Relative. Its square is far below round-off.
COMPLEX_STEP = 1e-25


def complex_step(imaginary_part: Callable[[np.ndarray], np.ndarray], inputs: np.ndarray) -> np.ndarray:
    """The derivatives by each of a simplex's `inputs` [simplex, ...], along a new last axis."""
    step, columns = COMPLEX_STEP * (abs(inputs).max(initial=0) or 1.0), []
    for place in np.ndindex(inputs.shape[1:]):
        moved = inputs.astype(complex)
        moved[:, *place] += 1j * step
        columns.append(imaginary_part(moved) / step)
    return np.stack(columns, axis=-1)


class _Recent(NamedTuple):
    values: np.ndarray
    corners: np.ndarray
    parts: dict[int, np.ndarray]


class Moments:
    """Of the barycentric monomials, on cells or facets, relative to each one's measure.

    Curved level sets have the degree `order`, and their nodes at `positions`. Planar ones have theirs at the
    vertices. `values` [simplex, node] and `corners` [simplex, vertex, direction] must not change later.
    """

    def __init__(self, space_dimension: int, degree: int, order: int, positions: np.ndarray) -> None:
        self._dimension, self.degree, self._order = positions.shape[1] - 1, degree, order
        self._setting = space_dimension, degree, order, positions
        self._libraries: dict[tuple[int, bool], backend.Library] = {}
        self._meeting_libraries: dict[bool, backend.Library] = {}
        self._library(1, False)  # It builds meanwhile.
        # A curved cut asks twice, the first time to find its cut cells.
        self._recent: deque[_Recent] = deque(maxlen=2)
        self._last_slopes: tuple[np.ndarray, ...] = ()

    def _library(self, most_cuts: int, is_derivative: bool) -> backend.Library:
        key = most_cuts, is_derivative
        if key not in self._libraries:
            self._libraries[key] = backend.library(moment_code(*self._setting, *key))
        return self._libraries[key]

    def _run(self, most_cuts: int, values: np.ndarray, corners: np.ndarray, *cuts: object) -> np.ndarray:
        count = len(simplex.exponents(self._dimension, self.degree))
        moments = np.zeros((len(values), 3 if most_cuts == 1 else 1, count))
        function = self._library(most_cuts, np.iscomplexobj(values)).functions.simplex_moments
        call_c(function, moments, len(values), values, corners, *cuts)
        return moments

    def __call__(self, values: np.ndarray, corners: np.ndarray, part: int) -> np.ndarray:
        """[simplex, monomial] of a part of one cut. Do not change the result.

        Weights of several degrees, and copies of a cut, ask for the same ones in turn.
        """
        for recent in self._recent:
            if recent.values is values or all(map(np.array_equal, (values, corners), recent[:2])):
                break
        else:
            self._recent.appendleft(recent := _Recent(values, corners, {}))
        if part not in recent.parts:
            # A curved interface is found once for all parts. A planar one is often needed alone.
            is_planar = self._order == 1
            parts = np.array([NEGATIVE, POSITIVE if is_planar else -1, INTERFACE, INTERFACE], dtype=np.int32)
            if is_planar:
                parts[(parts == INTERFACE) != (part == INTERFACE)] = -1
            moments = self._run(1, values, corners, parts, 1, int(is_planar))
            recent.parts.update(
                {piece: moments[:, piece] for piece in range(3) if piece in parts or not is_planar}
            )
        return recent.parts[part]

    def slopes(self, values: np.ndarray, corners: np.ndarray, part: int) -> np.ndarray:
        """[simplex, monomial, node]: their derivatives by `values`. All parts come from one pass."""
        if not (self._last_slopes and all(map(np.array_equal, (values, corners), self._last_slopes))):
            parts, moved_corners = (
                np.array([NEGATIVE, -1, INTERFACE, INTERFACE], np.int32),
                corners.astype(complex),
            )
            slopes = complex_step(
                lambda moved: self._run(1, moved, moved_corners, parts, 1, int(self._order == 1))[:, ::2],
                values,
            )
            self._last_slopes = values, corners, slopes
        negative, interface = self._last_slopes[2].swapaxes(0, 1)
        return interface if part == INTERFACE else negative if part == NEGATIVE else -negative

    def of_several(self, values: Sequence[np.ndarray], corners: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        """[simplex, monomial] for several cuts, the planar ones first. For complex input, the imaginary part.

        `wanted` [row, signs] selects pieces: of the volume in its first row, and of each cut's interface in a
        further one. `signs` has a bit for each cut, which is set on its positive side.
        """
        kind = np.result_type(corners, *values)
        planar_count = sum(value.shape[1] == self._dimension + 1 for value in values)
        packed, corners = (np.ascontiguousarray(array, dtype=kind) for array in (np.hstack(values), corners))
        return self._run(MOST_CUTS, packed, corners, wanted.astype(np.int32) - 1, len(values), planar_count)[
            :, 0
        ]

    def of_meeting(
        self, values: Sequence[np.ndarray], corners: np.ndarray, pair: Sequence[int], wanted: np.ndarray
    ) -> np.ndarray:
        """The same for where the interfaces of a `pair` of the cuts meet. All cuts have this one's nodes.

        `wanted` [signs] selects pieces.
        """
        space_dimension, degree, order, positions = self._setting
        if order == 1:
            order, vertices, positions = 2, positions, simplex.exponents(self._dimension, 2) / 2
            values = [value @ simplex.resampling(vertices, 1, positions).T for value in values]
        kind = np.result_type(corners, *values)
        if (is_derivative := kind.kind == "c") not in self._meeting_libraries:
            code = meeting_code(space_dimension, degree, order, positions, MOST_CUTS, is_derivative)
            self._meeting_libraries[is_derivative] = backend.library(code)
        moments = np.zeros((len(corners), len(simplex.exponents(self._dimension, degree))))
        call_c(
            self._meeting_libraries[is_derivative].functions.meeting_moments,
            moments,
            len(corners),
            *(np.ascontiguousarray(array, dtype=kind) for array in (np.hstack(values), corners)),
            wanted.astype(np.int32),
            len(values),
            np.array(pair, dtype=np.int32),
        )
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
    return _shared(space_dimension, shared_degree, order, positions.tobytes(), positions.shape[1])


@cache
def _shared(space_dimension: int, degree: int, order: int, positions: bytes, vertices: int) -> Moments:
    return Moments(space_dimension, degree, order, np.frombuffer(positions).reshape(-1, vertices))
