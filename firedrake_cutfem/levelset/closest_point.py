"""Distances to the piecewise polynomial zero set, by closest-point projection.

R. Saye, High-order methods for computing distances to implicitly defined surfaces, Commun. Appl. Math.
Comput. Sci. 9 (2014): a k-d tree finds the nearest of some seeds on the zero set, and Newton's method
continues from there with the polynomial of the seed's cell.
"""

from itertools import combinations

import firedrake as fd
import numpy as np
from mpi4py import MPI
from scipy.spatial import KDTree

from .. import backend
from ..cut import simplex
from ..cut.geometry import Cut
from ..cut.meshes import cell_corners
from ..cut.weights import entities
from .polynomials import Polynomials, row_dot, shortened

NEWTON_STEPS = 5
CHUNK = 20_000
# Symmetric meshes put many nodes equally far from two seeds. Looking from a point shifted in a direction
# that no mesh shares makes the choice independent of round-off, and so of the number of ranks.
TIE_BREAKER = 1e-7 * np.array([1.0, np.sqrt(2.0), np.pi])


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


def project(points: np.ndarray, polynomials: Polynomials) -> np.ndarray:
    """Points moved along the gradient onto the zero sets, or left alone where no root is near."""
    evaluate, moved = polynomials.evaluator(1), points.copy()
    with np.errstate(all="ignore"):
        for _ in range(NEWTON_STEPS):
            value, gradient, _ = evaluate(moved)
            step = gradient * (value / row_dot(gradient, gradient))[:, None]
            moved -= shortened(step, polynomials.sizes / 8)
        has_converged = np.linalg.norm(step, axis=1) < 1e-6 * polynomials.sizes
    return np.where(has_converged[:, None], moved, points)


def owned_seeds(cut: Cut) -> tuple[np.ndarray, Polynomials, np.ndarray]:
    """Points on the zero set, a few for each owned cut cell, with their polynomials and cells. Collective."""
    cells = entities(cut.cells[: backend.owned_count(cut.mesh)])
    corners = cell_corners(cut.mesh, cells)
    rows, roots = edge_roots(vertex_values(cut.level_set, cells))
    roots = np.einsum("pv,pvk->pk", roots, corners[rows])
    centres = np.zeros((len(cells), roots.shape[1]))
    np.add.at(centres, rows, roots)
    centres = centres[rows] / np.bincount(rows)[rows, None]
    polynomials = Polynomials.of(cut.level_set, cells, corners)[rows]
    # The last part keeps apart the seeds of cells that the interface touches in one and the same point.
    seeds = project(0.5 * roots + 0.499 * centres + 0.001 * polynomials.centres, polynomials)
    return seeds, polynomials, cells[rows]


def _seeds_near(cut: Cut, box: np.ndarray, translations: np.ndarray) -> tuple[np.ndarray, Polynomials]:
    """The seeds of all ranks, and their periodic images, that lie in this rank's `box`."""
    seeds, polynomials, _ = owned_seeds(cut)
    dimension, comm = seeds.shape[1], cut.mesh.comm
    rows = np.concatenate(
        [
            np.column_stack(
                [seeds + shift, polynomials.centres + shift, polynomials.sizes, polynomials.coefficients]
            )
            for shift in translations
        ]
    )
    positions = rows[:, :dimension]
    parcels = [
        rows[((low <= positions) & (positions <= high)).all(axis=1)] for low, high in comm.allgather(box)
    ]
    seeds, centres, sizes, coefficients = np.split(
        np.concatenate(comm.alltoall(parcels)), [dimension, 2 * dimension, 2 * dimension + 1], axis=1
    )
    return seeds, Polynomials(polynomials.degree, centres, sizes[:, 0], coefficients)


def _refined_distance(points: np.ndarray, seeds: np.ndarray, polynomials: Polynomials) -> np.ndarray:
    """Solves y - x + λ ∇φ(y) = 0, φ(y) = 0 for the closest point y, and falls back on the seed."""
    count, dimension = points.shape
    evaluate, closest = polynomials.evaluator(2), seeds.copy()
    system = np.zeros((count, dimension + 1, dimension + 1))
    # The small diagonal keeps the system regular at a centre of curvature and where the gradient vanishes.
    system[:, -1, -1] = -1e-13
    for _ in range(NEWTON_STEPS):
        value, gradient, hessian = evaluate(closest)
        slope = np.sqrt(row_dot(gradient, gradient)) + 1e-100
        normal, offset = gradient / slope[:, None], points - closest
        height = row_dot(offset, normal)
        bending = (height / slope)[:, None, None] * hessian.reshape(-1, dimension, dimension)
        system[:, :-1, :-1] = (1 + 1e-9) * np.eye(dimension) + bending
        system[:, :-1, -1] = system[:, -1, :-1] = normal
        residual = np.column_stack([offset - height[:, None] * normal, -value / slope])
        step = np.linalg.solve(system, residual[..., None])[:, :-1, 0]
        closest += shortened(step, polynomials.sizes / 2)
    distance, to_seed = (np.linalg.norm(points - each, axis=1) for each in (closest, seeds))
    is_trusted = (
        (np.linalg.norm(step, axis=1) < 1e-5 * polynomials.sizes)
        & (np.linalg.norm(closest - seeds, axis=1) < 0.75 * polynomials.sizes)
        & (distance < to_seed + 0.1 * polynomials.sizes)
    )
    return np.where(is_trusted, distance, to_seed)


def signed_distance(cut: Cut, coordinates: np.ndarray, limit: float, translations: np.ndarray) -> np.ndarray:
    """The distance, capped at `limit`, at the nodes of `cut.level_set`, which are at `coordinates`.

    `translations` lists the shifts that map the mesh onto its periodic images, zero included. Collective.
    """
    space = cut.level_set.function_space()
    points = coordinates[: backend.node_counts(space)[0]]
    box = np.array([points.min(axis=0, initial=np.inf) - limit, points.max(axis=0, initial=-np.inf) + limit])
    seeds, polynomials = _seeds_near(cut, box, translations)
    distance = np.full(len(coordinates), limit)
    if len(seeds):
        tree = KDTree(seeds)
        candidates = np.flatnonzero(
            ((tree.mins - limit < points) & (points < tree.maxes + limit)).all(axis=1)
        )
        viewpoints = points[candidates] + limit * TIE_BREAKER[: points.shape[1]]
        _, nearest = tree.query(viewpoints, distance_upper_bound=limit)
        nodes, nearest = candidates[nearest < len(seeds)], nearest[nearest < len(seeds)]
        for start in range(0, len(nodes), CHUNK):
            some, theirs = nodes[start : start + CHUNK], nearest[start : start + CHUNK]
            distance[some] = _refined_distance(points[some], seeds[theirs], polynomials[theirs])
    distance = np.minimum(backend.update_halo(space, distance), limit)
    # A negative node must stay negative, however close it is.
    return np.where(_is_negative(cut), -np.maximum(distance, 1e-15 * limit), distance)


def _is_negative(cut: Cut) -> np.ndarray:
    """A node outside the cut cells takes its cell's side, so details that the cut missed disappear."""
    space = cut.level_set.function_space()
    negative, positive = cut.negative.active_nodes(space), cut.positive.active_nodes(space)
    return np.where(negative & positive, backend.read(cut.level_set) < 0, negative)


def interface_bounds(cut: Cut) -> np.ndarray:
    """The lower and the upper corner of the box around the interface; NaN if there is none. Collective."""
    cells = entities(cut.cells[: backend.owned_count(cut.mesh)])
    rows, roots = edge_roots(vertex_values(cut.level_set, cells))
    points = np.einsum("pv,pvk->pk", roots, cell_corners(cut.mesh, cells)[rows])
    extremes = np.array([(-points).max(axis=0, initial=-np.inf), points.max(axis=0, initial=-np.inf)])
    cut.mesh.comm.Allreduce(MPI.IN_PLACE, extremes, MPI.MAX)
    return np.where(np.isfinite(extremes), extremes * [[-1], [1]], np.nan)
