/* Loops over the points of a PETSc mesh of simplices, which would be slow in Python. */
#include <petscdmplex.h>

/* The last `corners` points in the closure of each of `points`, which are its vertices in PETSc's order. */
PetscErrorCode vertices_of(DM plex, int count, const PetscInt *points, int corners, PetscInt *vertices)
{
  for (int k = 0; k < count; k++) {
    PetscInt size, *closure = NULL;
    PetscCall(DMPlexGetTransitiveClosure(plex, points[k], PETSC_TRUE, &size, &closure));
    for (int j = 0; j < corners; j++) *vertices++ = closure[2 * (size - corners + j)];
    PetscCall(DMPlexRestoreTransitiveClosure(plex, points[k], PETSC_TRUE, &size, &closure));
  }
  return PETSC_SUCCESS;
}

/* Each row of `vertices` holds those of a facet. */
PetscErrorCode mark_facets(DM plex, int count, int corners, const PetscInt *vertices, const PetscInt *markers)
{
  for (int k = 0; k < count; k++, vertices += corners) {
    PetscInt        size;
    const PetscInt *join;
    PetscCall(DMPlexGetFullJoin(plex, corners, vertices, &size, &join));
    PetscCheck(size == 1, PETSC_COMM_SELF, PETSC_ERR_ARG_WRONG, "These vertices are not those of a facet");
    PetscCall(DMSetLabelValue(plex, "Face Sets", join[0], markers[k]));
    PetscCall(DMPlexRestoreJoin(plex, corners, vertices, &size, &join));
  }
  return PETSC_SUCCESS;
}

PetscErrorCode turn_cells(DM plex, int count, const PetscInt *orientations)
{
  for (int cell = 0; cell < count; cell++) PetscCall(DMPlexOrientPoint(plex, cell, orientations[cell]));
  return PETSC_SUCCESS;
}

/* Each rank gives its own cells, as rows of vertex numbers that are the same on all ranks. */
PetscErrorCode build_topology(DM plex, int count, int corners, const PetscInt *cells, const PetscInt *vertex_count)
{
  return DMPlexBuildFromCellListParallel(plex, count, PETSC_DECIDE, *vertex_count, corners, cells, NULL, NULL);
}

PetscErrorCode build_coordinates(DM plex, int dimension, const PetscReal *points)
{
  return DMPlexBuildCoordinatesFromCellList(plex, dimension, points);
}

/* The facets of each cell, in PETSc's order. */
PetscErrorCode facets_of(DM plex, int count, int corners, PetscInt *facets)
{
  for (int cell = 0; cell < count; cell++) {
    const PetscInt *cone;
    PetscCall(DMPlexGetCone(plex, cell, &cone));
    for (int j = 0; j < corners; j++) *facets++ = cone[j];
  }
  return PETSC_SUCCESS;
}

/* PETSc takes weights as the sizes in a section. */
static PetscErrorCode section_of(PetscInt count, const PetscInt *weights, PetscSection *section)
{
  PetscCall(PetscSectionCreate(PETSC_COMM_SELF, section));
  PetscCall(PetscSectionSetChart(*section, 0, count));
  for (PetscInt k = 0; k < count; k++) PetscCall(PetscSectionSetDof(*section, k, weights[k]));
  return PetscSectionSetUp(*section);
}

/* Gives each of this rank's vertices of a graph a rank, with the mesh's partitioner. petsc4py lacks this. */
PetscErrorCode partition_graph(DM plex, int ranks, int count, PetscInt *starts, PetscInt *neighbours,
                               const PetscInt *weights, const PetscInt *edge_costs, PetscInt *parts)
{
  PetscPartitioner partitioner;
  PetscSection     vertices, edges, sizes;
  IS               sorted;
  const PetscInt  *order;
  PetscCall(DMPlexGetPartitioner(plex, &partitioner));
  PetscCall(section_of(count, weights, &vertices));
  PetscCall(section_of(starts[count], edge_costs, &edges));
  PetscCall(PetscSectionCreate(PetscObjectComm((PetscObject)plex), &sizes));
  PetscCall(PetscPartitionerPartition(partitioner, ranks, count, starts, neighbours, vertices, edges, NULL, sizes, &sorted));
  PetscCall(ISGetIndices(sorted, &order));
  for (PetscInt rank = 0, k = 0, size; rank < ranks; rank++) {
    PetscCall(PetscSectionGetDof(sizes, rank, &size));
    while (size--) parts[order[k++]] = rank;
  }
  PetscCall(ISRestoreIndices(sorted, &order));
  PetscCall(ISDestroy(&sorted));
  PetscCall(PetscSectionDestroy(&vertices));
  PetscCall(PetscSectionDestroy(&edges));
  return PetscSectionDestroy(&sizes);
}
