"""The Firedrake mesh of a Gmsh file. PETSc never sees the file."""

from collections.abc import Sequence
from pathlib import Path

import firedrake as fd
import numpy as np
from firedrake.mesh import plex_from_cell_list
from firedrake.petsc import PETSc
from mpi4py import MPI

from ...backend import mark_facets
from .msh_domain import MshDomain
from .msh_format import MshFile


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
