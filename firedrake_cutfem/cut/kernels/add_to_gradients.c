/* The function of the type Add for a functional's gradient. Expects loop.c. */

/* A function or a constant that a kernel reads: the array of its derivatives, and where its local ones begin.
 * A constant has no nodes. */
typedef struct {
  double *values;
  const Index *cell_nodes;
  int nodes_per_cell, components, offset;
} Gradient;

/* `sum->values` points to as many of these as `sum->modes` says. */
void add_to_gradients(const Sum *sum, const Lanes *tensors, const Argument *test, const Argument *trial,
                      const Index *cells, int n_cells, int count)
{
  const Gradient *first = (const Gradient *)sum->values;
  for (const Gradient *gradient = first; gradient < first + sum->modes; gradient++)
    for (int lane = 0; lane < count; lane++) {
      const double *local = (const double *)(tensors + gradient->offset) + lane;
      const int components = gradient->components, is_constant = !gradient->cell_nodes;
      for (int c = 0; c < (is_constant ? 1 : n_cells); c++)
        for (int i = 0; i < gradient->nodes_per_cell; i++, local += components * LANES) {
          const int64_t node = is_constant ? 0 : gradient->cell_nodes[(int64_t)cells[lane * n_cells + c] * gradient->nodes_per_cell + i];
          for (int k = 0; k < components; k++) gradient->values[node * components + k] += local[k * LANES];
        }
    }
}
