/* Block Gauss-Seidel sweeps on a copy of a matrix in single precision. A sweep is bound by reading the matrix.
 *
 * Expects SIZE, the number of unknowns at a node, and PADDED, a power of two that is no less. A block is stored
 * by columns.
 */
#include <petscmat.h>
#include <stdint.h>
#include <string.h>

#define AREA (SIZE * SIZE)
/* A block's column, followed by whatever lies next in memory. */
typedef float Column __attribute__((vector_size(4 * PADDED), aligned(4)));

typedef struct {
  int n_nodes;
  int64_t *row_begin;
  int *columns;
  float *blocks;
  /* The nodes of a patch are relaxed together, with the inverse that starts at `inverse_begin`. */
  int n_patches;
  const int *patch_begin, *patch_nodes;
  const int64_t *inverse_begin;
  float *inverses;
} Blocks;

typedef struct { const PetscInt *starts, *columns; const double *values; } Rows;

/* Appends the blocks of a node's row in `source`, whose pattern must be made of whole blocks. */
static PetscErrorCode copy_row(Blocks *matrix, int64_t *end, const Rows *source, int node, int first_column)
{
  const PetscInt *starts = source->starts + node * SIZE;
  const int length = starts[1] - starts[0];
  if (length % SIZE || starts[SIZE] - starts[0] != SIZE * length) return PETSC_ERR_ARG_WRONG;
  for (PetscInt entry = starts[0]; entry < starts[1]; entry += SIZE) {
    const int64_t k = (*end)++;
    matrix->columns[k] = first_column + source->columns[entry] / SIZE;
    for (int i = 0; i < SIZE; i++)
      for (int j = 0; j < SIZE; j++) matrix->blocks[k * AREA + j * SIZE + i] = source->values[entry + i * length + j];
  }
  return PETSC_SUCCESS;
}

/* The columns of `off_diagonal` come after those of the rank's own nodes. */
PetscErrorCode copy_blocks(Blocks *matrix, const Rows *diagonal, const Rows *off_diagonal)
{
  int64_t end = 0;
  for (int node = 0; node < matrix->n_nodes; node++) {
    PetscCall(copy_row(matrix, &end, diagonal, node, 0));
    PetscCall(copy_row(matrix, &end, off_diagonal, node, matrix->n_nodes));
    matrix->row_begin[node + 1] = end;
  }
  return PETSC_SUCCESS;
}

/* A patch's matrix is stored by columns too, each of a whole number of vectors. */
static inline int padded(int size) { return (size + PADDED - 1) / PADDED * PADDED; }

/* Gauss-Jordan elimination in place. The symmetric part is positive definite, so no pivoting is needed. */
static inline void invert(float *matrix, const int size)
{
  const int stride = padded(size);
  for (int k = 0; k < size; k++) {
    float *restrict pivots = matrix + k * stride;
    const float factor = pivots[k] != 0.0f ? 1 / pivots[k] : 0.0f;
    pivots[k] = 1.0f;
    for (int i = 0; i < size; i++) pivots[i] *= factor;
    for (float *restrict column = matrix; column < matrix + size * stride; column += stride) {
      const float multiple = column[k];
      if (column == pivots) continue;
      for (int i = 0; i < stride; i += PADDED) *(Column *)(column + i) -= multiple * *(Column *)(pivots + i);
      column[k] = -multiple * factor;
    }
  }
}

/* `inverses` starts as zeros, and `places` as -1 for each node. */
void invert_patches(Blocks *matrix, int *places)
{
  for (int patch = 0; patch < matrix->n_patches; patch++) {
    const int *nodes = matrix->patch_nodes + matrix->patch_begin[patch];
    const int count = matrix->patch_begin[patch + 1] - matrix->patch_begin[patch], stride = padded(count * SIZE);
    float *inverse = matrix->inverses + matrix->inverse_begin[patch];
    for (int a = 0; a < count; a++) places[nodes[a]] = a;
    for (int a = 0; a < count; a++)
      for (int64_t k = matrix->row_begin[nodes[a]]; k < matrix->row_begin[nodes[a] + 1]; k++)
        for (int j = 0, b = places[matrix->columns[k]]; j < SIZE && b >= 0; j++)
          memcpy(inverse + (b * SIZE + j) * stride + a * SIZE, matrix->blocks + k * AREA + j * SIZE, SIZE * sizeof(float));
    for (int a = 0; a < count; a++) places[nodes[a]] = -1;
    if (count == 1) invert(inverse, SIZE);
    else invert(inverse, count * SIZE);
  }
}

static inline Column residual_at(const Blocks *matrix, int node, const float *load, const float *x)
{
  Column sums[SIZE] = {*(const Column *)(load + node * SIZE)};
  for (int64_t k = matrix->row_begin[node]; k < matrix->row_begin[node + 1]; k++)
    for (int j = 0; j < SIZE; j++)
      sums[j] -= *(const Column *)(matrix->blocks + k * AREA + j * SIZE) * x[(int64_t)matrix->columns[k] * SIZE + j];
  for (int j = 1; j < SIZE; j++) sums[0] += sums[j];
  return sums[0];
}

static inline void relax(const Blocks *matrix, const int *nodes, const int count, const float *inverse, const float *load, float *x)
{
  const int chunks = padded(count * SIZE) / PADDED;
  Column change[chunks];
  memset(change, 0, sizeof change);
  for (int a = 0; a < count; a++, inverse += SIZE * chunks * PADDED) {
    const Column residual = residual_at(matrix, nodes[a], load, x);
    for (int i = 0; i < chunks; i++)
      for (int j = 0; j < SIZE; j++) change[i] += ((const Column *)inverse)[j * chunks + i] * residual[j];
  }
  for (int a = 0; a < count; a++)
    for (int i = 0; i < SIZE; i++) x[nodes[a] * SIZE + i] += ((const float *)change)[a * SIZE + i];
}

/* Half of the sweeps run backwards, which the processor's own prefetching does not follow. */
#define AHEAD 3
static inline void prefetch(const Blocks *matrix, int patch)
{
  const int node = matrix->patch_nodes[matrix->patch_begin[patch]];
  for (int64_t k = matrix->row_begin[node] * AREA; k < matrix->row_begin[node + 1] * AREA; k += 16) __builtin_prefetch(matrix->blocks + k);
  __builtin_prefetch(matrix->columns + matrix->row_begin[node]);
  __builtin_prefetch(matrix->inverses + matrix->inverse_begin[patch]);
}

void sweep(const Blocks *matrix, const int *sequence, int length, const float *load, float *x)
{
  for (const int *patch = sequence; patch < sequence + length; patch++) {
    const int *nodes = matrix->patch_nodes + matrix->patch_begin[*patch];
    const int count = matrix->patch_begin[*patch + 1] - matrix->patch_begin[*patch];
    const float *inverse = matrix->inverses + matrix->inverse_begin[*patch];
    if (patch + AHEAD < sequence + length) prefetch(matrix, patch[AHEAD]);
    if (count == 1) relax(matrix, nodes, 1, inverse, load, x);
    else relax(matrix, nodes, count, inverse, load, x);
  }
}
