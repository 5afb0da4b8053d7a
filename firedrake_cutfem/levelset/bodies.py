"""The connected bodies of each side: finding them, removing unresolved ones, and keeping their volumes."""

from collections.abc import Iterator
from contextlib import contextmanager

import firedrake as fd
import numpy as np
import ufl
from mpi4py import MPI
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from .. import backend
from ..cut.assembly import ActiveForm
from ..cut.geometry import Cut, Side
from ..cut.meshes import cell_corners, cellwise_space, periodic_shifts
from ..cut.unknowns import ActiveUnknowns
from ..cut.weights import entities
from .band import NarrowBand


class Bodies:
    """The connected sets of `members`, a mask over the nodes of `space`, within the owned `cells`.

    `of_cell` numbers them from 0 to `count` - 1, the same on all ranks, and is `count` for a cell that has
    no member. Collective.
    """

    def __init__(self, space: fd.FunctionSpace, members: np.ndarray, cells: np.ndarray) -> None:
        self._comm = comm = space.comm
        nodes = backend.cell_nodes(space)[cells]
        is_member = members[nodes]
        anchors = np.where(is_member, nodes, -1).max(axis=1)
        edges = (np.repeat(anchors, is_member.sum(axis=1)), nodes[is_member])
        graph = coo_array((np.ones(len(edges[0]), dtype=bool), edges), shape=(len(members),) * 2)
        count, components = connected_components(graph, directed=False)

        # Spread the smallest name through each body, from rank to rank.
        names = np.arange(count) * comm.size + comm.rank
        while comm.size > 1:
            before = names.copy()
            np.minimum.at(names, components, backend.reduce_halo(space, names[components], MPI.MIN))
            if comm.allreduce(np.array_equal(before, names), MPI.LAND):
                break
        cell_names = names[components[anchors]]
        all_names = np.unique(np.concatenate(comm.allgather(np.unique(cell_names[anchors >= 0]))))
        self.count = len(all_names)
        self.of_cell = np.where(anchors >= 0, np.searchsorted(all_names, cell_names), self.count)

    def sums(self, cell_values: np.ndarray) -> np.ndarray:
        return self._comm.allreduce(np.bincount(self.of_cell, cell_values, self.count + 1)[:-1].astype(float))


def remove_unresolved(
    cut: Cut, band: NarrowBand, spacing: np.ndarray, side: Side, spared: np.ndarray
) -> list[np.ndarray] | None:
    """Give the other side each body of `side` with less than half a mesh box's volume. `cut` is not updated.

    Bodies that touch the cells in the mask `spared` stay, because they may be entering.
    Returns the centres of those that had any volume to speak of, or None if nothing was removed.
    """
    cells = entities((band.cells & side.cells)[: backend.owned_count(cut.mesh)])
    is_negative = side is cut.negative
    bodies = Bodies(cut.sign_space, cut.negative_nodes == is_negative, cells)
    dimension = cut.mesh.geometric_dimension
    filled = bodies.sums(side.shares(cells))
    is_small = (filled < {2: 1.0, 3: 3.0}[dimension]) & (bodies.sums(spared[cells]) == 0)
    if not is_small.any():
        return None
    space, doomed = cut.level_set.function_space(), np.append(is_small, False)[bodies.of_cell]
    depths = np.zeros(backend.node_counts(space)[1])
    depths[backend.cell_nodes(space)[cells[doomed]]] = 0.1 * spacing[cells[doomed], None]
    backend.reduce_halo(space, depths, MPI.MAX)
    values, sign = backend.read(cut.level_set), 1 if is_negative else -1
    backend.assign(cut.level_set, np.where(depths > 0, sign * np.maximum(sign * values, depths), values))

    centres = cell_corners(cut.mesh, cells).mean(axis=1)
    means = (
        np.column_stack([bodies.sums(each) for each in centres.T]) / bodies.sums(np.ones(len(cells)))[:, None]
    )
    return list(means[is_small & (filled > 1e-9)])


class VolumeKeeper:
    """Shifts the level set around each body of the positive side so that the body keeps its volume.

    A body is followed through the cells that it covers before and after, so merging and splitting need no
    bookkeeping. Bodies that touch `open_cells` are left alone. If there are no such cells, the total is
    held at its first value, and the bodies share what vanished ones had.
    """

    MAX_ITERATIONS, TOLERANCE = 12, 1e-13

    def __init__(
        self, cut: Cut, band: NarrowBand, density: ufl.core.expr.Expr, open_cells: np.ndarray
    ) -> None:
        self._cut, self._band, self._open_cells = cut, band, open_cells
        self._owned = backend.owned_count(cut.mesh)
        space = cellwise_space(cut.mesh)
        self._unknowns = ActiveUnknowns(space, cut.positive)
        weighted = density * fd.TestFunction(space)
        self._forms = [
            ActiveForm(weighted * measure(degree=1)) for measure in (cut.positive.dx, cut.interface)
        ]
        self._translations = periodic_shifts(cut.mesh)
        is_closed = cut.mesh.comm.allreduce(not open_cells.any(), MPI.LAND)
        self.total = cut.mesh.comm.allreduce(self._measure()[0].sum()) if is_closed else None

    def _measure(self) -> list[np.ndarray]:
        """The positive volume and the interface's area in each owned cell."""
        self._unknowns.update()
        vectors = [form.assemble(self._unknowns) for form in self._forms]
        return [self._unknowns.unpack(vector.array_r)[0].ravel()[: self._owned] for vector in vectors]

    @contextmanager
    def across_change(self) -> Iterator[None]:
        """The body of the `with` statement moves the level set and updates the cut."""
        cut = self._cut
        old_volumes, old_members, old_cells = self._measure()[0], ~cut.negative_nodes, cut.positive.cells
        yield
        self._restore(old_volumes, old_members | ~cut.negative_nodes, old_cells | cut.positive.cells)

    def _restore(self, old_volumes: np.ndarray, members: np.ndarray, covered: np.ndarray) -> None:
        cut, cells = self._cut, entities(covered[: self._owned])
        bodies = Bodies(cut.sign_space, members, cells)
        volumes, slopes = (bodies.sums(each[cells]) for each in self._measure())
        is_kept = (slopes > 0) & (bodies.sums(self._open_cells[cells]) == 0)
        if not is_kept.any():
            return
        targets = np.where(is_kept, bodies.sums(old_volumes[cells]), volumes)
        nodes, nearest_body, cell_body = self._territories(bodies, cells)

        def measured() -> np.ndarray:
            # By territory, because a shift can take a body into cells that it did not cover.
            volume = np.bincount(cell_body, self._measure()[0], bodies.count)
            return cut.mesh.comm.allreduce(volume)

        volumes = measured()
        if self.total is not None:
            targets[is_kept] *= (self.total - volumes[~is_kept].sum()) / (targets[is_kept].sum() or 1.0)
        for _ in range(self.MAX_ITERATIONS):
            errors = np.where(is_kept, targets - volumes, 0.0)
            if (abs(errors) <= self.TOLERANCE * targets.sum()).all():
                return
            shifts = errors / np.where(is_kept, slopes, 1.0)
            with backend.editing(cut.level_set) as values:
                values[nodes] += shifts[nearest_body]
            cut.update()
            previous, volumes = volumes, measured()
            secants = (volumes - previous) / np.where(shifts != 0, shifts, 1.0)
            slopes = np.clip(secants, slopes / 2, slopes * 2)

    def _territories(self, bodies: Bodies, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The band's nodes, the body nearest to each, and the body that each owned cell counts for."""
        cut, band = self._cut, self._band
        nodes, cell_body = np.flatnonzero(band.unknowns.active_nodes()), np.zeros(self._owned, dtype=int)
        if bodies.count == 1:
            return nodes, np.zeros(len(nodes), dtype=int), cell_body
        has_body = bodies.of_cell < bodies.count
        on_surface = cut.cells[cells] & has_body
        surface = np.column_stack(
            [cell_corners(cut.mesh, cells[on_surface]).mean(axis=1), bodies.of_cell[on_surface]]
        )
        surface = np.concatenate(cut.mesh.comm.allgather(surface))
        tree = KDTree(np.concatenate([surface[:, :-1] + shift for shift in self._translations]))
        labels = np.tile(surface[:, -1].astype(int), len(self._translations))
        band_cells = entities(band.cells[: self._owned])
        cell_body[band_cells] = labels[tree.query(cell_corners(cut.mesh, band_cells).mean(axis=1))[1]]
        cell_body[cells[has_body]] = bodies.of_cell[has_body]
        return nodes, labels[tree.query(band.coordinates[nodes])[1]], cell_body
