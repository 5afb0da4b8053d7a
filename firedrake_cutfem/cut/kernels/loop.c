/* Runs one of TSFC's kernels over a list of cells or facets, LANES at a time. All kernels share this code.
 * Expects scatter.h. */
#include <stdlib.h>

#define MAX_FACETS 4
#define MAX_CELLS 2

/* A function that a kernel reads. */
typedef struct {
  const double *values;
  const Index *cell_nodes;
  int nodes_per_cell, components;
} Field;

/* A kernel with what it reads. `n_cells` lie beside each entity. The facets' arrays are null for cells. */
typedef struct {
  void (*kernel)(Lanes *tensor, const Lanes *locals, const double **constants, const unsigned *local_facets);
  const Field *fields;
  const double **constants;
  const Index *facet_cells;
  const unsigned *local_facets;
  int n_fields, n_cells, n_locals, tensor_size;
} Loop;

/* Entities with the same local facet numbers, which choose the kernel's tables. */
typedef struct {
  Index cells[LANES * MAX_CELLS]; /* [lane][n_cells] */
  unsigned local_facets[MAX_CELLS];
  int count;
} Batch;

/* Writes one cell's values of a field for each lane, and returns where they end. */
INLINE Lanes *gather(Lanes *local, const Field *field, const Index *cells, int n_cells, const int components)
{
  const Index *nodes[LANES];
  for (int l = 0; l < LANES; l++) nodes[l] = field->cell_nodes + (int64_t)cells[l * n_cells] * field->nodes_per_cell;
  for (int i = 0; i < field->nodes_per_cell; i++)
    for (int k = 0; k < components; k++) {
      Lanes value = {0.0};
#pragma GCC unroll 8
      for (int l = 0; l < LANES; l++) value[l] = field->values[(int64_t)nodes[l][i] * components + k];
      *local++ = value;
    }
  return local;
}

static __attribute__((noinline)) void integrate(const Loop *loop, Batch *batch, Lanes *tensor, const Sum *sum,
                                                const Argument *test, const Argument *trial, Add *add)
{
  const int n_cells = loop->n_cells;
  Lanes *const locals = tensor + loop->tensor_size, *local = locals;
  /* Spare lanes repeat the first entity. */
  for (int k = batch->count * n_cells; k < LANES * n_cells; k++) batch->cells[k] = batch->cells[k % n_cells];
  for (const Field *field = loop->fields; field < loop->fields + loop->n_fields; field++)
    for (int c = 0; c < n_cells; c++)
#define GATHER(COMPONENTS) gather(local, field, batch->cells + c, n_cells, COMPONENTS)
      local = field->components == 1 ? GATHER(1) : field->components == 2 ? GATHER(2) : field->components == 3 ? GATHER(3) : GATHER(field->components);
  memset(tensor, 0, loop->tensor_size * sizeof(Lanes));
  loop->kernel(tensor, locals, loop->constants, batch->local_facets);
  add(sum, tensor, test, trial, batch->cells, n_cells, batch->count);
  batch->count = 0;
}

/* Returns whether it lacked memory. */
int run_loop(const Loop *loop, int n_entities, const Index *entities, const Sum *sum, const Argument *test,
             const Argument *trial, Add *add)
{
  Batch batches[MAX_FACETS * MAX_FACETS];
  Lanes *tensor = aligned_alloc(sizeof(Lanes), (loop->tensor_size + loop->n_locals) * sizeof(Lanes));
  if (!tensor) return 1;
  for (int kind = 0; kind < MAX_FACETS * MAX_FACETS; kind++) batches[kind].count = 0;
  const int n_cells = loop->n_cells;
  for (const Index *entity = entities; entity < entities + n_entities; entity++) {
    Batch *batch = batches;
    if (loop->facet_cells) {
      const int64_t first = (int64_t)n_cells * *entity;
      const unsigned *facets = loop->local_facets + first;
      batch += n_cells == 1 ? facets[0] : MAX_FACETS * facets[0] + facets[1];
      for (int c = 0; c < n_cells; c++)
        batch->cells[batch->count * n_cells + c] = loop->facet_cells[first + c], batch->local_facets[c] = facets[c];
    } else
      batch->cells[batch->count] = *entity;
    if (++batch->count == LANES) integrate(loop, batch, tensor, sum, test, trial, add);
  }
  for (Batch *batch = batches; batch < batches + MAX_FACETS * MAX_FACETS; batch++)
    if (batch->count) integrate(loop, batch, tensor, sum, test, trial, add);
  free(tensor);
  return 0;
}
