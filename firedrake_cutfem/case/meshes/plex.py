"""PETSc meshes that are made from lists of cells."""

import numpy as np
from firedrake.petsc import PETSc


def mark_facets(plex: PETSc.DMPlex, facets: np.ndarray, marker: int) -> None:
    """Each row of `facets` holds a facet's vertices, numbered as in the list of cells."""
    first_vertex, _ = plex.getDepthStratum(0)
    for corners in (facets + first_vertex).astype(PETSc.IntType):
        (facet,) = plex.getFullJoin(corners)
        plex.setLabelValue("Face Sets", facet, marker)
