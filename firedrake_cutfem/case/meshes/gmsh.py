"""Gmsh meshes for a case: their boundaries' names, and the Firedrake mesh. PETSc never sees the file."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import firedrake as fd
import numpy as np
from firedrake.mesh import plex_from_cell_list
from firedrake.petsc import PETSc
from mpi4py import MPI

from ...collective import on_root
from ..tables import Patches
from .msh_domain import MshDomain
from .msh_format import MshFile
from .plex import mark_facets


class GmshSummary(NamedTuple):
    dimension: int
    cell_count: int
    #: The markers of the boundary by their physical names, or by their numbers where they have none.
    names: dict[str, int]
    #: The markers of boundaries that lie wholly on x = 0.
    on_axis: set[int]
    patches: Patches
    digest: str


def _summarise(path: Path) -> GmshSummary:
    domain = MshDomain(file := MshFile(path))
    corners, markers = domain.points[domain.facets], np.array(list(domain.members))
    is_on_axis = abs(corners[..., 0]).max(axis=1) < 1e-9 * np.ptp(corners)
    combinations, examples = np.unique(list(domain.members.values()), axis=1, return_index=True)
    return GmshSummary(
        domain.dimension,
        len(domain.cells),
        {domain.name(marker): marker for marker in domain.members},
        {marker for marker, facets in domain.members.items() if is_on_axis[facets].all()},
        {
            tuple(markers[combination].tolist()): corners[facet].mean(axis=0).round(6).tolist()
            for combination, facet in zip(combinations.T, examples, strict=True)
        },
        file.digest,
    )


def summarise(path: Path, comm: MPI.Comm) -> GmshSummary:
    """Checks the mesh on one rank, where an error cannot leave the others waiting."""
    return on_root(comm, lambda: _summarise(path))


def _mark_boundary(plex: PETSc.DMPlex, domain: MshDomain, markers: Sequence[int]) -> None:
    is_marked = np.zeros(len(domain.facets), dtype=bool)
    for marker in markers:
        mark_facets(plex, domain.facets[domain.members[marker] & ~is_marked], marker)
        is_marked |= domain.members[marker]


def gmsh_mesh(path: Path, comm: MPI.Comm, markers: Sequence[int] | None = None) -> fd.MeshGeometry:
    """Each boundary facet gets the first of `markers` whose group it is in. The default is all groups."""
    domain = MshDomain(MshFile(path)) if comm.rank == 0 else None
    dimension = comm.bcast(domain and domain.dimension)
    cells, points = np.empty((0, dimension + 1), dtype=int), np.empty((0, dimension))
    if domain:
        # PETSc's tetrahedra have the other handedness than Gmsh's.
        cells, points = domain.cells[:, [1, 0, 2, 3]] if dimension == 3 else domain.cells, domain.points
    plex = plex_from_cell_list(dimension, cells, points, comm)
    plex.createLabel("Face Sets")
    if domain:
        _mark_boundary(plex, domain, list(domain.members) if markers is None else markers)
    return fd.Mesh(plex, comm=comm)
