/* Runs one of TSFC's kernels over a list of cells or facets, LANES at a time.
 *
 * Expects scatter.h, `form_kernel`, the sizes N_CELLS (beside an entity) and TENSOR_SIZE, and the macro
 * CALL_KERNEL, which gathers the kernel's fields with GATHER and calls it.
 */
#define MAX_FACETS 4
#define GATHER(K, NODES, COMPONENTS)        \
  Lanes w##K[N_CELLS * NODES * COMPONENTS]; \
  gather(w##K, fields[K], field_nodes[K], batch->cells, NODES, COMPONENTS);

/* Entities with the same local facet numbers, which choose the kernel's tables. */
typedef struct {
  Index cells[LANES][N_CELLS];
  unsigned local_facets[N_CELLS];
  int count;
} Batch;

INLINE void gather(Lanes *local, const double *values, const Index *cell_nodes, const Index cells[LANES][N_CELLS],
                   int nodes_per_cell, int components)
{
  for (int c = 0; c < N_CELLS; c++)
#pragma GCC unroll 1
    for (int i = 0; i < nodes_per_cell; i++, local += components) {
      const double *at[LANES];
#pragma GCC unroll 8
      for (int l = 0; l < LANES; l++) at[l] = values + (int64_t)cell_nodes[(int64_t)cells[l][c] * nodes_per_cell + i] * components;
      for (int k = 0; k < components; k++) {
        Lanes value = {0.0};
#pragma GCC unroll 8
        for (int l = 0; l < LANES; l++) value[l] = at[l][k];
        local[k] = value;
      }
    }
}

static __attribute__((noinline)) void integrate(Batch *batch, const double **fields, const Index **field_nodes, const Sum *sum,
                                                const Argument *test, const Argument *trial, Add *add)
{
  static Lanes tensor[TENSOR_SIZE];
  /* Spare lanes repeat the first entity. */
  for (int l = batch->count; l < LANES; l++) memcpy(batch->cells[l], batch->cells[0], sizeof batch->cells[0]);
  memset(tensor, 0, sizeof tensor);
  CALL_KERNEL
  add(sum, tensor, test, trial, batch->cells[0], N_CELLS, batch->count);
  batch->count = 0;
}

/* `facet_cells` and `local_facets` are null for cell integrals. */
void loop(int n_entities, const Index *entities, const Index *facet_cells, const unsigned *local_facets,
          const double **fields, const Index **field_nodes, const Sum *sum, const Argument *test,
          const Argument *trial, Add *add)
{
  Batch batches[MAX_FACETS * MAX_FACETS] = {0};
  for (const Index *entity = entities; entity < entities + n_entities; entity++) {
    const int64_t first = (int64_t)N_CELLS * *entity;
    int kind = 0;
    for (int c = 0; c < N_CELLS && facet_cells; c++) kind = MAX_FACETS * kind + local_facets[first + c];
    Batch *batch = batches + kind;
    for (int c = 0; c < N_CELLS; c++) {
      batch->cells[batch->count][c] = facet_cells ? facet_cells[first + c] : *entity;
      batch->local_facets[c] = facet_cells ? local_facets[first + c] : 0;
    }
    if (++batch->count == LANES) integrate(batch, fields, field_nodes, sum, test, trial, add);
  }
  for (Batch *batch = batches; batch < batches + MAX_FACETS * MAX_FACETS; batch++)
    if (batch->count) integrate(batch, fields, field_nodes, sum, test, trial, add);
}
