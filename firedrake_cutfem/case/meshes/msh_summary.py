"""What a case must know of a Gmsh mesh before Firedrake starts: its size and its boundaries' names."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from ...support.collective import on_root
from ..tables import Patches
from .msh_domain import MshDomain
from .msh_format import MshFile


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
