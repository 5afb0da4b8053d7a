/* A submatrix of a matrix on one rank. PETSc's own would sort each row again, which takes longer than the copy. */
#include <petscmat.h>

/* `new_columns` has the new number of each column, ascending, or -1 to leave it out. The results need room for
 * one entry more than they get. */
PetscErrorCode take_entries(PetscInt *starts, PetscInt *columns, PetscScalar *values, Mat matrix, int n_rows,
                            const PetscInt *rows, const PetscInt *new_columns)
{
  const PetscInt *old_starts, *old_columns;
  PetscScalar *old_values;
  PetscCall(MatSeqAIJGetCSRAndMemType(matrix, &old_starts, &old_columns, &old_values, NULL));
  PetscInt count = starts[0] = 0;
  for (int r = 0; r < n_rows; r++) {
    for (PetscInt k = old_starts[rows[r]], stop = old_starts[rows[r] + 1]; k < stop; k++) {
      columns[count] = new_columns[old_columns[k]], values[count] = old_values[k];
      count += columns[count] >= 0;
    }
    starts[r + 1] = count;
  }
  return PETSC_SUCCESS;
}
