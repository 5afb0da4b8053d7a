"""Distances to the piecewise polynomial zero set, by closest-point projection.

R. Saye, High-order methods for computing distances to implicitly defined surfaces, Commun. Appl. Math.
Comput. Sci. 9 (2014): a k-d tree finds the nearest of some seeds on the zero set, and Newton's method
continues from there with the polynomial of the seed's cell.
"""

from dataclasses import replace
from itertools import combinations

import firedrake as fd
import numpy as np
from mpi4py import MPI
from scipy.spatial import KDTree

from .. import backend
from ..cut.geometry.cuts import Cut
from ..cut.geometry.weights import entities
from ..cut.mesh import simplex
from ..cut.mesh.exchange import rows_near
from ..cut.mesh.meshes import cell_corners, diameters, marked_nodes
from ..cut.mesh.points import TIE_BREAKER
from . import obstacles
from .polynomials import Polynomials

#: In cell diameters, how far a resolved interface can reach into a cell between its vertices.
DEEPEST_BULGE = 0.25


def edge_roots(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The cells and the barycentric points where edges cross zero, given the values [cell, vertex]."""
    cells, points = [], []
    for i, j in combinations(range(values.shape[1]), 2):
        crossed = np.flatnonzero((values[:, i] < 0) != (values[:, j] < 0))
        point = np.zeros((len(crossed), values.shape[1]))
        point[:, j] = values[crossed, i] / (values[crossed, i] - values[crossed, j])
        point[:, i] = 1 - point[:, j]
        cells.append(crossed)
        points.append(point)
    return np.concatenate(cells), np.concatenate(points)


def vertex_values(function: fd.Function, cells: np.ndarray) -> np.ndarray:
    """[cell, vertex]. Collective."""
    space = function.function_space()
    corners = simplex.vertex_nodes(backend.reference_element(space))
    return backend.read(function)[backend.cell_nodes(space)[cells][:, corners]]


def owned_seeds(cut: Cut) -> tuple[np.ndarray, Polynomials, np.ndarray]:
    """Points on the zero set, a few for each owned cut cell, with their polynomials and cells. Collective."""
    cells = entities(cut.cells[: backend.owned_count(cut.mesh)])
    space = cut.level_set.function_space()
    values = backend.read(cut.level_set)[backend.cell_nodes(space)[cells]]
    seeds, polynomials, rows = seeds_in(space, values, cell_corners(cut.mesh, cells))
    return seeds, polynomials, cells[rows]


def seeds_in(
    space: fd.FunctionSpace, values: np.ndarray, corners: np.ndarray
) -> tuple[np.ndarray, Polynomials, np.ndarray]:
    """The same for the cells with these nodal `values` and `corners`, with each seed's place among them."""
    rows, roots = edge_roots(values[:, simplex.vertex_nodes(backend.reference_element(space))])
    roots = np.einsum("pv,pvk->pk", roots, corners[rows])
    centres = np.zeros((len(values), roots.shape[1]))
    np.add.at(centres, rows, roots)
    centres = centres[rows] / np.bincount(rows)[rows, None]
    polynomials = Polynomials.with_values(space, values, corners)[rows]
    # The last part keeps apart the seeds of cells that the interface touches in one and the same point.
    seeds = np.ascontiguousarray(0.5 * roots + 0.499 * centres + 0.001 * polynomials.centres)
    polynomials.call("project", seeds)
    return seeds, polynomials, rows


def _seeds_near(
    cut: Cut, points: np.ndarray, reach: float, translations: np.ndarray
) -> tuple[np.ndarray, Polynomials]:
    """The seeds of all ranks, and their periodic images, within `reach` of this rank's `points`."""
    seeds, polynomials, _ = owned_seeds(cut)
    dimension, comm = seeds.shape[1], cut.mesh.comm
    rest = polynomials.records[:, dimension:]
    rows = np.concatenate(
        [np.column_stack([seeds + shift, polynomials.centres + shift, rest]) for shift in translations]
    )
    rows = rows_near(rows, points, reach, comm)
    return rows[:, :dimension], replace(polynomials, records=rows[:, dimension:])


def _unseeded_details(cut: Cut, distance: np.ndarray) -> np.ndarray:
    """The nodes in details without a vertex, and so without a seed. A distance would inflate these."""
    space, cells = cut.level_set.function_space(), entities(cut.cells)
    signs, nodes = vertex_values(cut.level_set, cells) < 0, backend.cell_nodes(space)[cells]
    is_lost = (backend.read(cut.level_set)[nodes] < 0) != signs[:, :1]
    is_lost &= (signs == signs[:, :1]).all(axis=1, keepdims=True)
    is_lost &= distance[nodes] > DEEPEST_BULGE * diameters(cell_corners(cut.mesh, cells))[:, None]
    return marked_nodes(space, nodes[is_lost])


def signed_distance(
    cut: Cut,
    coordinates: np.ndarray,
    limit: float,
    translations: np.ndarray,
    is_wanted: np.ndarray | None = None,
) -> np.ndarray:
    """The distance, capped at `limit`, at the nodes of `cut.level_set`, which are at `coordinates`.

    `translations` lists the shifts that map the mesh onto its periodic images, zero included. With a mask
    `is_wanted`, the other nodes get only their sign. Collective.
    """
    space = cut.level_set.function_space()
    is_wanted = np.ones(len(coordinates), dtype=bool) if is_wanted is None else is_wanted
    nodes = np.flatnonzero(is_wanted[: backend.node_counts(space)[0]])
    points, found = coordinates[nodes], np.full(len(nodes), limit)
    seeds, polynomials = _seeds_near(cut, points, limit, translations)
    distance = np.full(len(coordinates), limit)
    negative, positive = cut.negative.active_nodes(space), cut.positive.active_nodes(space)
    in_cut_cell, old = negative & positive, backend.read(cut.level_set)
    if len(seeds):
        # SciPy's own search is slow for points far from a surface: it does not shrink its boxes to the seeds.
        order = KDTree(seeds - seeds.min(axis=0) + limit).indices  # Off zero; see `search_tree`.
        boxes, shift = np.empty((len(seeds), 8)), limit * TIE_BREAKER
        polynomials[order].call(
            "find_distances", seeds[order], boxes, len(points), points, abs(old[nodes]), found, shift, limit
        )
    distance[nodes] = found
    distance = np.minimum(backend.update_halo(space, distance), limit)
    # A node outside the cut cells takes its cell's side, so details that the cut missed disappear.
    is_negative = np.where(in_cut_cell, old < 0, negative)
    if cut.degree > 1:
        is_negative ^= _unseeded_details(cut, distance)
    # A negative node must stay negative, however close it is.
    signed = np.where(is_negative, -np.maximum(distance, 1e-15 * limit), distance)
    if cut.walls:
        return obstacles.continued(cut, coordinates, signed, is_wanted, (seeds, polynomials), translations)
    return signed


def _drawn_out_of(
    obstacle: Cut, cells: np.ndarray, points: np.ndarray, rows: np.ndarray, roots: np.ndarray
) -> tuple[np.ndarray, ...]:
    """The corners of the interface's pieces, with the contact lines in place of those in the obstacle."""
    depths = (vertex_values(obstacle.level_set, cells)[rows] * roots).sum(axis=1)
    is_clear, near = depths < 0, np.flatnonzero(obstacle.cells[cells[rows]])
    near = near[np.argsort(rows[near], kind="stable")]
    # A piece has at most four corners.
    one, other = np.hstack([[near[:-gap], near[gap:]] for gap in (1, 2, 3)])
    is_crossing = (rows[one] == rows[other]) & (is_clear[one] != is_clear[other])
    one, other = one[is_crossing], other[is_crossing]
    shares = (depths[one] / (depths[one] - depths[other]))[:, None]
    points, roots = (
        np.vstack([array[is_clear], array[one] + shares * (array[other] - array[one])])
        for array in (points, roots)
    )
    return points, np.append(rows[is_clear], rows[one]), roots


def interface_bounds(cut: Cut) -> np.ndarray:
    """The lower and the upper corner of the box around the interface; NaN if there is none. Collective."""
    cells = entities(cut.cells[: backend.owned_count(cut.mesh)])
    rows, roots = edge_roots(vertex_values(cut.level_set, cells))
    points = np.einsum("pv,pvk->pk", roots, cell_corners(cut.mesh, cells)[rows])
    for wall in cut.walls:
        points, rows, roots = _drawn_out_of(wall.cut, cells, points, rows, roots)
    extremes = np.array([(-points).max(axis=0, initial=-np.inf), points.max(axis=0, initial=-np.inf)])
    cut.mesh.comm.Allreduce(MPI.IN_PLACE, extremes, MPI.MAX)
    return np.where(np.isfinite(extremes), extremes * [[-1], [1]], np.nan)
