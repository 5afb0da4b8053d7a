"""The places on the boundary that can hold a contact line: sharp corners, and the edges of patches."""

import firedrake as fd
import numpy as np
from mpi4py import MPI

from ... import backend
from ...cut.assembly.facets import BoundaryFacets
from ...cut.mesh.exchange import rows_near
from ...cut.mesh.meshes import global_max, node_coordinates
from ...cut.mesh.points import search_tree
from ...levelset.polynomials import row_dot

#: Facets that turn by less than this many radians belong to one curved wall.
LEAST_TURN = np.radians(25)


class Edges:
    """Pairs of an owned facet and another, perhaps of another rank, that meet in a vertex on an edge.

    `ranges` has each facet's receding and advancing angle, or NaN. `vertices` is the P1 space. Where a
    facet `is_smooth`, its angles are an expression, and change without edges. Collective.
    """

    def __init__(
        self, facets: BoundaryFacets, vertices: fd.FunctionSpace, ranges: np.ndarray, is_smooth: np.ndarray
    ) -> None:
        self._ranges, nodes = ranges, facets.nodes(vertices)
        traits = np.column_stack([facets.normals, np.where(is_smooth[:, None], 0.0, ranges)])
        rows, corners = np.nonzero(_is_irregular(vertices, nodes, traits)[nodes] & (ranges[:, :1] >= 0))
        places, offsets = node_coordinates(vertices)[nodes[rows, corners]], facets.corners[rows, corners]
        ways = facets.corners[rows].mean(axis=1) - offsets
        mine = places, ways, facets.normals[rows], ranges[rows], is_smooth[rows, None]
        tolerance = -1e-6 * global_max(-np.linalg.norm(mine[1], axis=1), vertices.comm, -1.0)
        near = rows_near(np.hstack(mine), places, tolerance, vertices.comm)
        all_places, *theirs = np.hsplit(near, [*places.shape[1] * np.arange(1, 4), -1])
        pairs = search_tree(places).sparse_distance_matrix(
            search_tree(all_places), tolerance, output_type="ndarray"
        )
        rows, points = rows[pairs["i"]], offsets[pairs["i"]]
        to_centres, normals, beyond, is_smooth_beyond = (array[pairs["j"]] for array in theirs)

        own = facets.normals[rows]
        turns = np.arccos(row_dot(own, normals).clip(-1, 1))
        is_flat = turns < LEAST_TURN
        differs = (beyond != ranges[rows]).any(axis=1) & ~(is_smooth[rows] & (is_smooth_beyond[:, 0] > 0))
        holds = np.where(is_flat, differs, row_dot(to_centres, own) > 0)
        outwards = row_dot(own, normals)[:, None] * own - normals
        outwards *= (~is_flat * turns / (np.linalg.norm(outwards, axis=1) + 1e-100))[:, None]
        self.facets, self._points, self._beyond = rows[holds], points[holds], beyond[holds]
        #: Along the facet towards a corner, as long as the angle by which the wall falls away there.
        self._turns = outwards[holds]
        self._to_centres = facets.corners[self.facets].mean(axis=1) - self._points

    def widened(
        self, facets: np.ndarray, points: np.ndarray, directions: np.ndarray, reach: np.ndarray
    ) -> np.ndarray:
        """The ranges of lines at `points` on the sorted `facets`, which advance in `directions`.

        To cross an edge within `reach`, a line must have the angle of the wall beyond (Gibbs's condition).
        """
        ranges, pairs = self._ranges[facets], np.flatnonzero(np.isin(self.facets, facets))
        lines = np.searchsorted(facets, self.facets[pairs])
        distances = row_dot(self._points[pairs] - points[lines], directions[lines])
        turns, is_near = row_dot(self._turns[pairs], directions[lines]), abs(distances) < reach[lines]
        # On the vertex itself the distance's sign is noise, but the facet's centre is on the other side.
        is_ahead = row_dot(self._to_centres[pairs], directions[lines]) < 0
        ahead, behind = is_near & is_ahead, is_near & ~is_ahead
        np.maximum.at(ranges[:, 1], lines[ahead], (self._beyond[pairs, 1] + turns.clip(0))[ahead])
        np.minimum.at(ranges[:, 0], lines[behind], (self._beyond[pairs, 0] - (-turns).clip(0))[behind])
        return ranges.clip(0, np.pi)


def _is_irregular(vertices: fd.FunctionSpace, nodes: np.ndarray, traits: np.ndarray) -> np.ndarray:
    """Whether the facets at each vertex differ in their normals or their angles."""
    usable = np.isfinite(traits).all(axis=1)
    extremes = np.full((backend.node_counts(vertices)[1], 2 * traits.shape[1]), -np.inf)
    np.maximum.at(extremes, nodes[usable], np.hstack([traits, -traits])[usable, None])
    spreads = np.add(*np.hsplit(backend.reduce_halo(vertices, extremes, MPI.MAX), 2))
    return (spreads[:, :-2].max(axis=1) > LEAST_TURN / 2) | (spreads[:, -2:].max(axis=1) > 0)
