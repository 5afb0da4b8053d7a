"""The adjoint of redistancing. It keeps the interface, so a distance changes as its closest point moves.

For a closest point y, that is δd = δφ(y) / |∇φ(y)|.
"""

import firedrake as fd
import numpy as np

from ... import backend
from ...cut.geometry.cuts import Cut
from ...cut.mesh.exchange import Requests, rows_near
from ...cut.mesh.meshes import cell_corners
from ...cut.mesh.points import TIE_BREAKER, search_tree
from ..band import NarrowBand
from ..closest_point import owned_seeds, seeds_in
from ..polynomials import Polynomials, basis_values, row_dot

#: Relative to the level set's range in a cell.
DIFFERENCE = 1e-7


def _followed(
    polynomials: Polynomials, seeds: np.ndarray, points: np.ndarray, values: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each point's distance from its seed's zero set, and its closest point; NaN if that is an estimate."""
    distances, closest = np.empty(len(points)), np.empty(points.shape)
    polynomials.call("follow_seeds", *map(np.ascontiguousarray, (seeds, points, values)), distances, closest)
    return distances, closest


def _slopes_of_estimates(
    level_set: fd.Function, seed_cells: np.ndarray, chosen: np.ndarray, points: np.ndarray, values: np.ndarray
) -> np.ndarray:
    """[point, node of its seed's cell], and last by the point's own old value. `chosen` are their seeds.

    Beyond a corner or a wall there is no closest point, and the distance has one of several estimates.
    Differences serve for them all.
    """
    space, cells = level_set.function_space(), np.unique(seed_cells[chosen])
    nodal, corners = (
        backend.read(level_set)[backend.cell_nodes(space)[cells]],
        cell_corners(space.mesh(), cells),
    )
    # The seeds of these cells keep their order.
    rows, own = (
        np.searchsorted(np.flatnonzero(np.isin(seed_cells, cells)), chosen),
        np.searchsorted(cells, seed_cells[chosen]),
    )

    def estimates(nodal: np.ndarray, values: np.ndarray) -> np.ndarray:
        seeds, polynomials, _ = seeds_in(space, nodal, corners)
        distances, closest = _followed(polynomials[rows], seeds[rows], points, values)
        return np.where(np.isnan(closest[:, 0]), distances, np.nan)

    sizes, present = DIFFERENCE * np.ptp(nodal, axis=1), estimates(nodal, values)
    changes = np.where(nodal < 0, -1, 1) * sizes[:, None]  # No node changes its side.
    columns = [
        (estimates(nodal + changes * unit, values) - present) / (changes @ unit)[own]
        for unit in np.eye(nodal.shape[1])
    ]
    columns.append((estimates(nodal, values + sizes[own]) - present) / sizes[own])
    return np.nan_to_num(np.column_stack(columns))


def pulled_back(cut: Cut, band: NarrowBand, sensitivities: np.ndarray) -> np.ndarray:
    """This rank's share of the derivatives by `cut.level_set`, from the whole ones by its signed distance.

    `band` must be the one that was made around `cut`. Collective.
    """
    level_set, space, comm = cut.level_set, band.space, cut.mesh.comm
    signed, old, limit = backend.read(band.distance), backend.read(level_set), band.limit(cut, band.width)
    nodes = np.flatnonzero(
        (sensitivities * (abs(signed) < limit * (1 - 1e-9)))[: backend.node_counts(space)[0]]
    )
    seeds, polynomials, cells = owned_seeds(cut)
    ranges, dimension = np.cumsum([0, *comm.allgather(len(seeds))]), seeds.shape[1]
    numbers = ranges[comm.rank] + np.arange(len(seeds))
    images = [np.column_stack([seeds + shift, 0 * seeds + shift, numbers]) for shift in band.translations]
    near = rows_near(np.concatenate(images), band.coordinates[nodes], 2 * limit, comm)
    _, nearest = search_tree(near[:, :dimension]).query(
        band.coordinates[nodes] + limit * TIE_BREAKER[:dimension]
    )

    # The rank that owns a seed knows its polynomial.
    requests = Requests(near[nearest, -1].astype(int), ranges, comm)
    sent = band.coordinates[nodes] - near[nearest, dimension:-1], abs(old[nodes]), np.sign(signed[nodes])
    received = requests.forward(np.column_stack([*sent, sensitivities[nodes]]))
    points, (values, signs, seeds_of_points), chosen = (
        received[:, :dimension],
        received[:, dimension:].T,
        requests.asked,
    )
    polynomials, corners = polynomials[chosen], cell_corners(cut.mesh, cells[chosen])
    distances, closest = _followed(polynomials, seeds[chosen], points, values)
    is_estimate = np.isnan(closest[:, 0])
    closest[is_estimate] = seeds[chosen[is_estimate]]
    _, gradients = polynomials.at(closest)
    sides = np.where(distances < 1e-6 * limit, signs, np.sign(row_dot(points - closest, gradients)))
    local = np.zeros((len(points), backend.cell_nodes(space).shape[1] + 1))
    rates = sides / (np.linalg.norm(gradients, axis=1) + 1e-100)
    local[:, :-1] = rates[:, None] * basis_values(space, corners, closest)
    if is_estimate.any():
        local[is_estimate] = _slopes_of_estimates(
            level_set, cells, chosen[is_estimate], points[is_estimate], values[is_estimate]
        )
    local *= (signs * seeds_of_points)[:, None]

    result = np.zeros(len(old))
    np.add.at(result, backend.cell_nodes(space)[cells[chosen]], local[:, :-1])
    result[nodes] += np.sign(old[nodes]) * requests.back(local[:, -1])
    return result
