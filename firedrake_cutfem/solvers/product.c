/* The product of a sequential AIJ matrix and a vector, without reading most of the column indices.
 *
 * The rows of one node have the same columns, and these come in runs, one for each neighbour.
 */
#include <petscmat.h>
#include <string.h>

/* Rows are short, and for them the compiler's own vector code is slower. */
#pragma GCC optimize("no-tree-loop-vectorize")

#define LAYOUT "firedrake_cutfem_layout"
/* In entries. The processor's own prefetching does not follow rows that are read side by side. */
#define AHEAD 768

typedef double Pair __attribute__((vector_size(16), aligned(8)));

typedef struct {
  int run;
  PetscInt group_ends[];
} Layout;

static inline __attribute__((always_inline)) void multiply_rows(double *y, const double *values, const PetscInt *columns,
                                                                const double *x, int length, const int count, const int run)
{
  Pair pairs[3][3] = {0};
  double rest[3] = {0.0};
  for (int k = 0; k < length; k += run) {
    const double *factors = x + columns[k];
    for (int j = 0; j < count * run; j += 8) __builtin_prefetch(values + AHEAD + count * k + j);
    for (int i = 0; i < count; i++) {
      const double *entries = values + i * length + k;
      for (int j = 0; j < run / 2; j++) pairs[i][j] += ((const Pair *)entries)[j] * ((const Pair *)factors)[j];
      if (run % 2) rest[i] += entries[run - 1] * factors[run - 1];
    }
  }
  for (int i = 0; i < count; i++) {
    for (int j = 0; j < run / 2; j++) rest[i] += pairs[i][j][0] + pairs[i][j][1];
    y[i] += rest[i];
  }
}

static inline __attribute__((always_inline)) void multiply_groups(double *y, const PetscInt *starts, const PetscInt *columns,
                                                                  const double *values, const double *x, PetscInt n_rows,
                                                                  const PetscInt *ends, const int run)
{
  for (PetscInt row = 0; row < n_rows;) {
    const PetscInt end = ends ? *ends++ : row + 1, *shared = columns + starts[row];
    const PetscInt *later = columns + starts[PetscMin(row + 4 * (end - row), n_rows)];
    const int length = starts[row + 1] - starts[row];
    for (int k = 0; k < length; k += 16) __builtin_prefetch(later + k);
    for (; row + 3 <= end; row += 3) multiply_rows(y + row, values + starts[row], shared, x, length, 3, run);
    for (; row + 2 <= end; row += 2) multiply_rows(y + row, values + starts[row], shared, x, length, 2, run);
    for (; row < end; row++) multiply_rows(y + row, values + starts[row], shared, x, length, 1, run);
  }
}

static PetscErrorCode multiply_add(Mat matrix, Vec factor, Vec summand, Vec product)
{
  const PetscInt *starts, *columns;
  const Layout *layout;
  PetscInt n_rows;
  const PetscScalar *x;
  PetscScalar *values, *y;
  PetscCall(PetscObjectContainerQuery((PetscObject)matrix, LAYOUT, &layout));
  PetscCall(MatGetLocalSize(matrix, &n_rows, NULL));
  PetscCall(MatSeqAIJGetCSRAndMemType(matrix, &starts, &columns, &values, NULL));
  if (summand != product) PetscCall(VecCopy(summand, product));
  PetscCall(VecGetArrayRead(factor, &x));
  PetscCall(VecGetArray(product, &y));
  /* A copy of the matrix may have got this function without the layout. */
#define CASE(RUN) if (layout && layout->run == RUN) multiply_groups(y, starts, columns, values, x, n_rows, layout->group_ends, RUN); else
  CASE(6) CASE(4) CASE(3) CASE(2) multiply_groups(y, starts, columns, values, x, n_rows, layout ? layout->group_ends : NULL, 1);
  PetscCall(PetscLogFlops(2.0 * starts[n_rows]));
  PetscCall(VecRestoreArrayRead(factor, &x));
  return VecRestoreArray(product, &y);
}

static PetscErrorCode multiply(Mat matrix, Vec factor, Vec product)
{
  PetscCall(VecZeroEntries(product));
  return multiply_add(matrix, factor, product, product);
}

/* The columns are sorted, so the ends of a run say whether it has a gap. */
static int comes_in_runs(const PetscInt *columns, int length, int run)
{
  int is_whole = length % run == 0;
  for (int k = 0; k < length && is_whole; k += run) is_whole = columns[k + run - 1] - columns[k] == run - 1;
  return is_whole;
}

PetscErrorCode use_fast_product(Mat matrix)
{
  const PetscInt *starts, *columns;
  PetscInt n_rows, count = 0;
  Layout *layout;
  int is_possible[] = {0, 1, 1, 1, 1, 0, 1};
  PetscCall(PetscObjectContainerQuery((PetscObject)matrix, LAYOUT, &layout));
  if (layout) return PETSC_SUCCESS;
  PetscCall(MatGetLocalSize(matrix, &n_rows, NULL));
  PetscCall(MatSeqAIJGetCSRAndMemType(matrix, &starts, &columns, NULL, NULL));
  PetscCall(PetscMalloc(sizeof(Layout) + n_rows * sizeof(PetscInt), &layout));
  for (PetscInt row = 1; row <= n_rows; row++) {
    const PetscInt length = starts[row] - starts[row - 1], *above = columns + starts[row - 1];
    if (row < n_rows && starts[row + 1] - starts[row] == length && !memcmp(above, above + length, length * sizeof(PetscInt))) continue;
    layout->group_ends[count++] = row;
    for (int run = 2; run <= 6; run++) is_possible[run] = is_possible[run] && comes_in_runs(above, length, run);
  }
  for (layout->run = 6; !is_possible[layout->run];) layout->run--;
  PetscCall(PetscObjectContainerCompose((PetscObject)matrix, LAYOUT, layout, PetscCtxDestroyDefault));
  PetscCall(MatSetOperation(matrix, MATOP_MULT_ADD, (PetscErrorCodeFn *)multiply_add));
  return MatSetOperation(matrix, MATOP_MULT, (PetscErrorCodeFn *)multiply);
}
