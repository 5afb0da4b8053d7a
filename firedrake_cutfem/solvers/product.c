/* The product of a sequential AIJ matrix and a vector, at the speed of the memory.
 *
 * The rows of one node have the same columns. Their indices are read, and the vector's entries gathered, once.
 */
#include <petscmat.h>
#include <string.h>

#define GROUPS "firedrake_cutfem_row_groups"
#define LONGEST_ROW 8192

static inline void multiply_rows(double *restrict y, const double *restrict values, const double *restrict x, int length, const int count)
{
  double sums[3] = {0.0};
  for (int k = 0; k < length; k++)
    for (int i = 0; i < count; i++) sums[i] += values[i * length + k] * x[k];
  for (int i = 0; i < count; i++) y[i] += sums[i];
}

static PetscErrorCode multiply_add(Mat matrix, Vec factor, Vec summand, Vec product)
{
  const PetscInt *starts, *columns, *groups;
  PetscInt n_rows;
  const PetscScalar *x;
  PetscScalar *values, *y, gathered[LONGEST_ROW];
  PetscCall(PetscObjectContainerQuery((PetscObject)matrix, GROUPS, &groups));
  PetscCall(MatGetLocalSize(matrix, &n_rows, NULL));
  PetscCall(MatSeqAIJGetCSRAndMemType(matrix, &starts, &columns, &values, NULL));
  if (summand != product) PetscCall(VecCopy(summand, product));
  PetscCall(VecGetArrayRead(factor, &x));
  PetscCall(VecGetArray(product, &y));
  for (PetscInt row = 0; row < n_rows;) {
    /* A copy of the matrix may have got this function without the groups. */
    const PetscInt end = groups ? *groups++ : row + 1;
    const int length = starts[row + 1] - starts[row];
    if (end == row + 1) {
      double sum = 0.0;
      for (PetscInt k = starts[row]; k < starts[row + 1]; k++) sum += values[k] * x[columns[k]];
      y[row++] += sum;
      continue;
    }
    for (int k = 0; k < length; k++) gathered[k] = x[columns[starts[row] + k]];
    for (; row + 3 <= end; row += 3) multiply_rows(y + row, values + starts[row], gathered, length, 3);
    for (; row + 2 <= end; row += 2) multiply_rows(y + row, values + starts[row], gathered, length, 2);
    for (; row < end; row++) multiply_rows(y + row, values + starts[row], gathered, length, 1);
  }
  PetscCall(PetscLogFlops(2.0 * starts[n_rows]));
  PetscCall(VecRestoreArrayRead(factor, &x));
  return VecRestoreArray(product, &y);
}

static PetscErrorCode multiply(Mat matrix, Vec factor, Vec product)
{
  PetscCall(VecZeroEntries(product));
  return multiply_add(matrix, factor, product, product);
}

PetscErrorCode use_fast_product(Mat matrix)
{
  const PetscInt *starts, *columns;
  PetscInt n_rows, *groups, count = 0;
  PetscCall(PetscObjectContainerQuery((PetscObject)matrix, GROUPS, &groups));
  if (groups) return PETSC_SUCCESS;
  PetscCall(MatGetLocalSize(matrix, &n_rows, NULL));
  PetscCall(MatSeqAIJGetCSRAndMemType(matrix, &starts, &columns, NULL, NULL));
  for (PetscInt row = 0; row < n_rows; row++)
    if (starts[row + 1] - starts[row] > LONGEST_ROW) return PETSC_SUCCESS;
  /* Where each group of rows ends. */
  PetscCall(PetscMalloc1(n_rows + 1, &groups));
  for (PetscInt row = 1; row <= n_rows; row++) {
    const PetscInt length = starts[row] - starts[row - 1];
    if (row == n_rows || starts[row + 1] - starts[row] != length ||
        memcmp(columns + starts[row - 1], columns + starts[row], length * sizeof(PetscInt)))
      groups[count++] = row;
  }
  PetscCall(PetscObjectContainerCompose((PetscObject)matrix, GROUPS, groups, PetscCtxDestroyDefault));
  PetscCall(MatSetOperation(matrix, MATOP_MULT_ADD, (PetscErrorCodeFn *)multiply_add));
  return MatSetOperation(matrix, MATOP_MULT, (PetscErrorCodeFn *)multiply);
}
