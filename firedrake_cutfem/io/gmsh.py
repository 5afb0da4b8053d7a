"""Gmsh meshes for a case: their boundaries' names, and the Firedrake mesh. PETSc never sees the file."""

from collections.abc import Collection, Sequence
from pathlib import Path
from typing import NamedTuple

import firedrake as fd
import numpy as np
from firedrake.mesh import plex_from_cell_list
from firedrake.petsc import PETSc
from mpi4py import MPI

from ..collective import on_root
from ..errors import InputError
from .msh_domain import MshDomain
from .msh_format import MshFile


class GmshSummary(NamedTuple):
    dimension: int
    cell_count: int
    #: The markers of the boundary by their physical names, or by their numbers where they have none.
    names: dict[str, int]
    #: The markers of boundaries that lie wholly on x = 0.
    on_axis: set[int]
    #: Each combination of markers that a boundary facet has, and the centre of one such facet.
    patches: dict[tuple[int, ...], list[float]]
    digest: str

    def check_conditions(self, given: Collection[int], exempt: Collection[int]) -> None:
        """Each facet needs exactly one marker with a `given` condition, unless it has an `exempt` one."""
        labels = {marker: name for name, marker in self.names.items()}
        missing: dict[str, None] = {}
        for markers, centre in self.patches.items():
            names = [labels.get(each, str(each)) for each in markers]
            chosen = [name for name, each in zip(names, markers, strict=True) if each in given]
            if set(markers) & set(exempt):
                continue
            if len(chosen) > 1:
                raise InputError(
                    f"boundary: {' and '.join(chosen)} share facets, one at {centre}, which can have only "
                    "one condition; name only one of these groups, or make them disjoint in Gmsh"
                )
            if not chosen:
                missing[" or ".join(names)] = None
        if missing:
            example = next(iter(missing)).split(" or ")[0]
            raise InputError(
                f'boundary: {", ".join(missing)} has no condition; add for example {example} = "no-slip"'
            )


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
    vertices = (domain.facets + plex.getDepthStratum(0)[0]).astype(PETSc.IntType)
    is_marked = np.zeros(len(vertices), dtype=bool)
    for marker in markers:
        for corners in vertices[domain.members[marker] & ~is_marked]:
            (facet,) = plex.getFullJoin(corners)
            plex.setLabelValue("Face Sets", facet, marker)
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
