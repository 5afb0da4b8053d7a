"""A mesh as plain arrays, which can be stored, and shared out among any number of ranks."""

from collections.abc import Sequence
from typing import NamedTuple

import firedrake as fd
import numpy as np

from .. import backend
from ..backend import EXTERIOR_FACET
from ..cut.mesh.meshes import cell_corners

UNMARKED = -1


class AdaptedMesh(NamedTuple):
    mesh: fd.MeshGeometry
    #: For each owned cell, how often a cell of the base mesh was cut in two to give it.
    splits: np.ndarray

    @classmethod
    def unrefined(cls, mesh: fd.MeshGeometry) -> "AdaptedMesh":
        return cls(mesh, np.zeros(backend.owned_count(mesh), dtype=np.int32))


class CellList(NamedTuple):
    """One rank's cells. Each array has a row for each, and the first three a column for each corner."""

    #: The same numbers on all ranks.
    vertices: np.ndarray
    corners: np.ndarray
    #: Of the boundary facet opposite to the corner.
    markers: np.ndarray
    splits: np.ndarray

    @classmethod
    def of(cls, adapted: AdaptedMesh, markers: Sequence[int]) -> "CellList":
        """A facet keeps the first of `markers` that it has, or else any other. Collective."""
        mesh, owned = adapted.mesh, len(adapted.splits)
        space = fd.FunctionSpace(mesh, "CG", 1)
        count, total = backend.node_counts(space)
        numbers = backend.update_halo(space, np.arange(total) + (mesh.comm.exscan(count) or 0))
        vertices = numbers[backend.cell_nodes(space)[:owned]]
        marks = np.full(vertices.shape, UNMARKED, dtype=np.int32)
        cells, facets = (
            table(mesh, EXTERIOR_FACET).ravel() for table in (backend.facet_cells, backend.local_facets)
        )
        for marker in reversed([*markers, *sorted(backend.boundary_markers(mesh).difference(markers))]):
            has_it = backend.subdomain_mask(mesh, EXTERIOR_FACET, marker)
            marks[cells[has_it], facets[has_it]] = marker
        # Where a tetrahedron's diagonals tie, this order decides how it is refined.
        order = np.arange(owned)[:, None], backend.corners_in_plex_order(mesh)
        return cls(vertices[order], cell_corners(mesh)[order], marks[order], adapted.splits)
