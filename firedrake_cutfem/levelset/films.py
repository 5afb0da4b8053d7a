"""Thin films between bodies. The level set has a kink in them, which lies in the cut cells of both sides."""

from itertools import combinations_with_replacement, count

import firedrake as fd
import numpy as np
from mpi4py import MPI

from .. import backend
from ..cut.geometry.cuts import Cut
from ..cut.geometry.weights import entities
from ..cut.mesh.exchange import nearest_rows, rows_near
from ..cut.mesh.meshes import cell_corners, cellwise_space, global_max, marked_nodes, node_coordinates
from ..cut.mesh.points import search_tree, values_in_cells
from .bodies import Bodies
from .closest_point import edge_roots, owned_seeds, vertex_values
from .curvature import MeanCurvature
from .polynomials import Polynomials, row_dot

#: In cells, the range of a film's thickness. A thinner one is left to its kink, which soon breaks it.
THINNEST, THICKEST = 0.7, 2.5
#: In cells, how far from a film the kink disturbs the curvature, and the radius of a fit.
REACH, FIT_RADIUS = 3.5, 2.8


class Films:
    """The cells in and around the films between bodies of the positive side, during one slab. Collective."""

    def __init__(self, spacing: fd.Function) -> None:
        self.spacing, self._mesh = spacing, spacing.function_space().mesh()
        self.indicator = fd.Function(cellwise_space(self._mesh))
        self.cells, self.exist = np.zeros(len(backend.read(spacing)), dtype=bool), False

    def find(self, cut: Cut, may_exist: bool) -> None:
        """Only planar cuts need this."""
        neighbours = Neighbours(cut, self.spacing) if may_exist and cut.degree == 1 else None
        existed, self.exist = self.exist, bool(neighbours and neighbours.count)
        if not (existed or self.exist):
            return
        self.cells = np.zeros_like(self.cells)
        if neighbours and self.exist:
            reach, centres = REACH * backend.read(self.spacing), cell_corners(self._mesh).mean(axis=1)
            longest = 2 * REACH * neighbours.largest_spacing  # Far coarser cells hold no interface.
            places = rows_near(neighbours.places, centres, longest, self._mesh.comm)
            self.cells = search_tree(places).query(centres, distance_upper_bound=longest)[0] < reach
        backend.assign(self.indicator, self.cells)


def _on_any_rank(numbers: np.ndarray, comm: MPI.Comm) -> np.ndarray:
    return np.unique(np.concatenate(comm.allgather(np.unique(numbers))))


class Neighbours:
    """Colours for the bodies that have a film between them, such that neighbours differ. Collective."""

    def __init__(self, cut: Cut, spacing: fd.Function) -> None:
        cells = entities(cut.positive.cells[: backend.owned_count(cut.mesh)])
        bodies, labels = Bodies(cut.sign_space, ~cut.negative_nodes, cells), np.full(len(cut.cells), -1)
        labels[cells] = bodies.of_cell
        seeds, _, of_seed = owned_seeds(cut)
        self._comm, own_sizes = cut.mesh.comm, backend.read(spacing)[of_seed]
        self.largest_spacing = global_max(own_sizes, self._comm)
        rows = np.column_stack([seeds, own_sizes, labels[of_seed]])
        rows = (
            rows_near(rows, seeds, THICKEST * self.largest_spacing, self._comm)
            if bodies.count > 1
            else rows[:0]
        )
        points, sizes, owners = rows[:, :-2], rows[:, -2], rows[:, -1].astype(int)
        pairs = search_tree(points).query_pairs(THICKEST * self.largest_spacing, output_type="ndarray")
        pairs = pairs[owners[pairs[:, 0]] != owners[pairs[:, 1]]]
        gaps = np.linalg.norm(np.subtract(*points[pairs.T]), axis=1) / sizes[pairs].min(axis=1)
        couples = np.sort(owners[pairs]) @ [bodies.count + 1, 1]
        is_film = (gaps < THICKEST) & ~np.isin(couples, _on_any_rank(couples[gaps < THINNEST], self._comm))
        #: Points on the films' sides, near this rank's cells.
        self.places = points[np.unique(pairs[is_film])]
        links = np.column_stack(np.divmod(_on_any_rank(couples[is_film], self._comm), bodies.count + 1))
        colours = np.full(bodies.count + 1, -1)
        for body in np.unique(links):
            taken = set(colours[links[(links == body).any(axis=1)]].flat)
            colours[body] = next(number for number in count() if number not in taken)
        #: Of each owned cell; -1 for the other bodies.
        self.of_cell, self.count = colours[labels], colours.max() + 1
        self._seeds = np.column_stack([seeds, colours[labels[of_seed]]])

    def ownership(self, colour: int, points: np.ndarray, spacing: np.ndarray) -> np.ndarray:
        """One where the level set is the distance to this colour, and zero where it is that to another."""
        distances, _ = nearest_rows(self._seeds, points, 2 * REACH * self.largest_spacing, self._comm)
        seeds = rows_near(self._seeds, points, global_max(distances[:, 0] + spacing, self._comm), self._comm)
        own, other = (
            search_tree(seeds[(seeds[:, -1] == colour) == is_own, :-1]).query(points)[0] for is_own in (1, 0)
        )
        return np.clip(4 * (other - own) / spacing + 0.5, 0, 1)


def _fitted(targets: np.ndarray, radii: np.ndarray, samples: np.ndarray) -> np.ndarray:
    """Moving least squares of degree two. A sample is a position, a value and a weight."""
    positions, values, weights = samples[:, :-2], samples[:, -2], samples[:, -1]
    pairs = search_tree(targets).sparse_distance_matrix(
        search_tree(positions), radii.max(initial=0), output_type="ndarray"
    )
    rows, columns, distances = pairs["i"], pairs["j"], pairs["v"] / radii[pairs["i"]]
    factors = [np.ones(len(rows)), *((positions[columns] - targets[rows]) / radii[rows, None]).T]
    basis = np.column_stack([one * other for one, other in combinations_with_replacement(factors, 2)])
    weighted = basis * (weights[columns] * (1 - distances**2).clip(0) ** 8)[:, None]
    system = np.zeros((len(targets), basis.shape[1], basis.shape[1] + 1))
    np.add.at(system, rows, weighted[:, :, None] * np.column_stack([basis, values[columns]])[:, None])
    return (np.linalg.pinv(system[..., :-1], 1e-12, hermitian=True) @ system[..., -1:])[:, 0, 0]


class FilmCurvature:
    """The curvature of each side of a film, as if the other were not there. Collective.

    `curvature` is that of `scratch`, a cut that this may change.
    """

    def __init__(self, films: Films, scratch: Cut, curvature: MeanCurvature, spacing: np.ndarray) -> None:
        self._films, self._scratch, self._curvature, self._spacing = films, scratch, curvature, spacing
        self._space = scratch.level_set.function_space()
        self._positions = node_coordinates(self._space)

    def __call__(self, cut: Cut) -> tuple[np.ndarray, np.ndarray]:
        """The owned cut cells at the films, as a mask, and H·n in them."""
        neighbours = Neighbours(cut, self._films.spacing)
        is_near = cut.cells & self._films.cells & (neighbours.of_cell >= 0)
        values = np.zeros(len(is_near))
        for colour in range(neighbours.count):
            backend.assign(self._scratch.level_set, self._alone(cut, neighbours, colour))
            self._scratch.update()
            self._curvature.update()
            cells = entities(is_near & (neighbours.of_cell == colour))
            values[cells] = self._means(cells)
        return is_near, values

    def _nodes_of(self, cells: np.ndarray) -> np.ndarray:
        return marked_nodes(self._space, backend.cell_nodes(self._space)[cells])

    def _alone(self, cut: Cut, neighbours: Neighbours, colour: int) -> np.ndarray:
        """The level set of one colour, continued through the kinks."""
        given, positions, spacing = backend.read(cut.level_set), self._positions, self._spacing
        is_mine = neighbours.of_cell == colour
        values = np.where(self._nodes_of(is_mine), given, -spacing)
        near = np.flatnonzero(self._nodes_of(self._films.cells))
        shares = neighbours.ownership(colour, positions[near], spacing[near])
        samples = np.column_stack([positions[near], given[near], shares])
        samples = samples[near < backend.node_counts(self._space)[0]]
        is_foreign = self._nodes_of(is_mine & cut.cells)[near] & (shares < 1)
        nodes, shares = near[is_foreign], shares[is_foreign]
        radii, comm = FIT_RADIUS * spacing[nodes], cut.mesh.comm
        fits = _fitted(
            positions[nodes], radii, rows_near(samples, positions[nodes], global_max(radii, comm), comm)
        )
        fits += shares * (given[nodes] - fits)
        # The cut cells must stay the same. A positive node that lies beyond the kink is no vertex.
        is_kept = (given[nodes] >= 0) & (shares > 0.5)
        values[nodes] = np.where(is_kept, given[nodes], np.minimum(fits, -1e-9 * spacing[nodes]))
        return values

    def _means(self, cells: np.ndarray) -> np.ndarray:
        """Of H·n over each cell's piece, by a rule of degree two on segments and triangles."""
        level_set, corners = self._scratch.level_set, cell_corners(self._scratch.mesh, cells)
        rows, roots = edge_roots(vertex_values(level_set, cells))
        weights, centres = 1 / np.bincount(rows)[rows], np.zeros(corners.shape[:2])
        np.add.at(centres, rows, weights[:, None] * roots)
        places = centres[rows] + (roots - centres[rows]) / np.sqrt(corners.shape[1])
        points = np.einsum("pv,pvk->pk", places, corners[rows])
        _, gradients = Polynomials.of(level_set, cells, corners)[rows].at(points)
        vectors = values_in_cells(self._space, backend.read(self._curvature.vector), cells[rows], places)
        weights /= np.linalg.norm(gradients, axis=1).clip(1e-30)
        return np.bincount(rows, weights * row_dot(vectors, gradients), len(cells))
