/* Runs one of TSFC's kernels over a list of cells or facets.
 *
 * Expects scatter.h, `form_kernel`, the sizes RANK, N_CELLS (beside an entity), TENSOR_SIZE, TEST_NODES and
 * TEST_COMPONENTS, and the macro CALL_KERNEL, which gathers the kernel's fields with GATHER and calls it.
 */
#define GATHER(K, NODES, COMPONENTS)         \
  double w##K[N_CELLS * NODES * COMPONENTS]; \
  gather(w##K, fields[K], field_nodes[K], cells, N_CELLS, NODES, COMPONENTS);

/* `facet_cells` is null for cell integrals. */
void loop(int n_entities, const Index *entities, const Index *facet_cells, const unsigned *local_facets,
          const double **fields, const Index **field_nodes, const Sum *sum, const Argument *test,
          const Argument *trial, AddToMatrix *add_to_matrix)
{
  for (const Index *entity = entities; entity < entities + n_entities; entity++) {
    const Index *cells = facet_cells ? facet_cells + N_CELLS * *entity : entity;
    double tensor[TENSOR_SIZE] = {0.0};
    CALL_KERNEL
#if RANK == 0
    sum->values[0] += tensor[0];
#elif RANK == 1
    add_to_vector(sum, tensor, test, cells, N_CELLS, TEST_NODES, TEST_COMPONENTS);
#else
    add_to_matrix(sum, tensor, test, trial, cells, N_CELLS);
#endif
  }
}
