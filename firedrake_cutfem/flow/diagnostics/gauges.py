"""Where the interface crosses a fixed segment."""

import numpy as np
from numpy.polynomial import chebyshev

from ... import backend
from ...cut.geometry.cuts import Cut
from ...cut.mesh import simplex
from ...cut.mesh.meshes import cell_corners
from ...cut.mesh.points import TOLERANCE, Points
from ...support.errors import InputError
from .columns import Row

COLUMNS = ("first", "last", "inner")
#: Within a cell, a curved level set is followed in so many straight pieces.
PIECES = 64


def _passages(corners: np.ndarray, start: np.ndarray, end: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The shares of the segment at which it enters and leaves each cell. It misses those it leaves first."""
    gradients = simplex.barycentric_gradients(corners)
    # Widened a little, since it may run along a facet or the boundary.
    depths = 1 + TOLERANCE / 2 + np.einsum("cvk,cvk->cv", gradients, start - corners)
    slopes = gradients @ (end - start)
    shares = -depths / np.where(slopes == 0, 1e-100, slopes)
    return np.where(slopes >= 0, shares, 0).max(axis=1), np.where(slopes < 0, shares, 1).min(axis=1)


class Gauge:
    """Samples the level set's polynomial in each cell along the segment. Everything is collective."""

    def __init__(self, name: str, cut: Cut, start: list[float], end: list[float]) -> None:
        self._name, self._cut, mesh = name, cut, cut.mesh
        self._walls, ends = [wall.cut for wall in cut.walls], np.array([start, end])
        for point in ends[~Points(mesh, ends).is_in_mesh]:
            raise InputError(f"the gauge '{name}' ends at {point.tolist()}, which is outside the mesh")
        entries, exits = _passages(cell_corners(mesh)[: backend.owned_count(mesh)], *ends)
        cells = np.flatnonzero(entries < exits)
        crossed = mesh.comm.allreduce(np.unique([entries[cells], exits[cells]]).tolist())
        breaks = np.unique(np.clip([0.0, 1.0, *crossed], 0, 1))
        degree = max(part.degree for part in (cut, *self._walls))
        nodes, pieces = chebyshev.chebpts1(degree + 1), np.linspace(-1, 1, PIECES + 1)

        def shares(places: np.ndarray) -> np.ndarray:
            return breaks[:-1, None] + np.outer(np.diff(breaks), (places + 1) / 2)

        self._points = Points(mesh, ends[0] + np.outer(shares(nodes), ends[1] - ends[0]), cells)
        self._is_in_mesh = self._points.is_in_mesh.reshape(-1, len(nodes)).all(axis=1)
        self._distances = np.linalg.norm(ends[1] - ends[0]) * shares(pieces).ravel()
        self._resampling = chebyshev.chebval(pieces, chebyshev.chebfit(nodes, np.eye(len(nodes)), degree))

    def _sampled(self, cut: Cut) -> np.ndarray:
        nodal = self._points.evaluate(cut.sign_space, cut.nodal_values)
        return nodal.reshape(len(self._is_in_mesh), -1) @ self._resampling

    def row(self) -> Row:
        is_fluid = np.all([self._sampled(wall) < 0 for wall in self._walls], axis=0)
        # Comparisons with NaN fail, so a solid or a hole in the mesh has neither crossings nor fluid.
        values = np.where(self._is_in_mesh[:, None] & is_fluid, self._sampled(self._cut), np.nan).ravel()
        before, after, lengths = values[:-1], values[1:], np.diff(self._distances)
        enters, leaves = (before < 0) & (after >= 0), (before >= 0) & (after < 0)
        crosses = enters | leaves
        ways = lengths[crosses] * before[crosses] / (before - after)[crosses]
        inner = lengths[(before >= 0) & (after >= 0)].sum()
        inner += np.where(leaves[crosses], ways, lengths[crosses] - ways).sum()
        crossings = self._distances[:-1][crosses] + ways if crosses.any() else [np.nan]
        found = (crossings[0], crossings[-1], inner)
        return {f"{self._name}_{column}": float(value) for column, value in zip(COLUMNS, found, strict=True)}
