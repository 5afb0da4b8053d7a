"""Shares the narrow band out among bodies, or among pieces of the interface. Everything is collective."""

from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from ... import backend
from ...cut.geometry.cuts import Cut
from ...cut.geometry.weights import entities
from ...cut.mesh.exchange import nearest_rows
from ...cut.mesh.meshes import cell_corners
from ..band import NarrowBand


class Territories(NamedTuple):
    """The number of the nearest surface, of `size`, for the band's `nodes` and for the owned cells."""

    size: int
    nodes: np.ndarray
    of_node: np.ndarray
    of_cell: np.ndarray

    def sums(self, cell_values: np.ndarray, comm: MPI.Comm) -> np.ndarray:
        return comm.allreduce(np.bincount(self.of_cell, cell_values, self.size).astype(float))


def territories_of(
    cut: Cut,
    band: NarrowBand,
    translations: np.ndarray,
    count: int,
    numbers: np.ndarray,
    is_needed: np.ndarray,
) -> Territories:
    """Complete `numbers`, which has a territory for some owned cells and -1 for the others.

    The band's other cells, and those that `is_needed` marks, join the nearest cut cell that has a number.
    `translations` map a periodic mesh onto its images.
    """
    nodes, owned = np.flatnonzero(band.unknowns.active_nodes()), backend.owned_count(cut.mesh)
    of_cell = numbers.clip(0)
    if count == 1:
        return Territories(count, nodes, np.zeros(len(nodes), dtype=int), of_cell)
    on_surface = entities(cut.cells[:owned] & (numbers >= 0))
    surface = np.column_stack([cell_corners(cut.mesh, on_surface).mean(axis=1), numbers[on_surface]])
    # A shift can take a body into cells that it did not cover.
    others = entities((band.cells[:owned] | is_needed) & (numbers < 0))
    places = np.concatenate([cell_corners(cut.mesh, others).mean(axis=1), band.coordinates[nodes]])
    _, nearest = nearest_rows(surface, places, 2 * band.width, cut.mesh.comm, translations)
    of_cell[others], of_node = np.split(nearest[:, 0, -1].astype(int), [len(others)])
    return Territories(count, nodes, of_node, of_cell)
