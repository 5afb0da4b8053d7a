/* A rank's rows of an AIJ matrix. */
#include <petscmat.h>

typedef struct { const PetscInt *starts, *columns; PetscScalar *values; } Rows;

/* The two blocks that a rank keeps, and the global numbers of the second one's columns. petsc4py lacks this. */
PetscErrorCode find_blocks(Mat matrix, Rows blocks[2], const PetscInt **ghosts, PetscInt *ghost_count)
{
  Mat sequential[2] = {matrix, NULL};
  PetscBool is_parallel;
  PetscCall(PetscObjectBaseTypeCompare((PetscObject)matrix, MATMPIAIJ, &is_parallel));
  if (is_parallel) {
    PetscCall(MatMPIAIJGetSeqAIJ(matrix, &sequential[0], &sequential[1], ghosts));
    PetscCall(MatGetSize(sequential[1], NULL, ghost_count));
  }
  for (int k = 0; k < 2 && sequential[k]; k++)
    PetscCall(MatSeqAIJGetCSRAndMemType(sequential[k], &blocks[k].starts, &blocks[k].columns, &blocks[k].values, NULL));
  return PETSC_SUCCESS;
}

/* PETSc's own submatrix would sort each row again, which takes longer than the copy. `new_columns` has the new
 * number of each column, ascending, or -1 to leave it out. The results need room for one entry more than they get. */
void take_entries(PetscInt *starts, PetscInt *columns, PetscScalar *values, const Rows *old, int n_rows,
                  const PetscInt *rows, const PetscInt *new_columns)
{
  PetscInt count = starts[0] = 0;
  for (int r = 0; r < n_rows; r++) {
    for (PetscInt k = old->starts[rows[r]], stop = old->starts[rows[r] + 1]; k < stop; k++) {
      columns[count] = new_columns[old->columns[k]], values[count] = old->values[k];
      count += columns[count] >= 0;
    }
    starts[r + 1] = count;
  }
}
