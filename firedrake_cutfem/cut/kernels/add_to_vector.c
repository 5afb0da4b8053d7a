/* The functions of the type Add, for numbers and vectors. Expects scatter.h. */

/* The loops here run over a handful of items, for which the compiler's own vector code is slower. */
#pragma GCC optimize("no-tree-loop-vectorize")

void add_to_number(const Sum *sum, const Lanes *tensors, const Argument *test, const Argument *trial,
                   const Index *cells, int n_cells, int count)
{
  for (int lane = 0; lane < count; lane++) sum->values[0] += tensors[0][lane];
}

INLINE void add_entries(const Sum *sum, const Lanes *tensors, const Argument *test, const Index *cells, int n_cells,
                        int count, const int components, const int spread)
{
  for (int lane = 0; lane < count; lane++) {
    const double *local = (const double *)tensors + lane;
    for (int c = 0; c < n_cells; c++) {
      const Index *nodes = test->cell_nodes + (int64_t)*cells++ * test->nodes_per_cell;
      for (int i = 0; i < test->nodes_per_cell; i++, local += components * LANES)
        for (int s = 0; s < spread; s++) {
          const int slot = test->node_slots[nodes[i] * spread + s];
          if (slot < 0) continue;
          double *target = sum->values + sum->slot_offset[slot];
          for (int k = 0; k < components; k++) target[k] += local[k * LANES] / spread;
        }
    }
  }
}

void add_to_vector(const Sum *sum, const Lanes *tensors, const Argument *test, const Argument *trial,
                   const Index *cells, int n_cells, int count)
{
#define VECTOR_CASE(COMPONENTS, SPREAD)                                    \
  if (test->components == COMPONENTS && test->spread == SPREAD)            \
    add_entries(sum, tensors, test, cells, n_cells, count, COMPONENTS, SPREAD); \
  else
  VECTOR_CASE(1, 1) VECTOR_CASE(1, 2) VECTOR_CASE(2, 1) VECTOR_CASE(3, 1)
  add_entries(sum, tensors, test, cells, n_cells, count, test->components, test->spread);
}
