/* Adds local tensors to the arrays of a sum, skipping inactive nodes. See sums.py for the layout.
 * Expects the type Index, which is that of PETSc and of the cells and nodes of Firedrake. */
#include <stdint.h>
#include <string.h>

/* An argument of a form. A node's value is the mean of those in its `spread` slots. */
typedef struct {
  const Index *cell_nodes;
  const int *node_slots;
  int nodes_per_cell, components, spread;
} Argument;

typedef struct {
  double *values;
  const double *factors; /* [test mode] or [test mode][trial mode] */
  int modes;
  const int *slot_offset;                              /* vectors */
  const int *row_begin, *column_slots, *column_offset; /* matrices */
  const int *row_length;
  const int64_t *row_offset;
} Sum;

#define INLINE static inline __attribute__((always_inline))

INLINE void find_slots(int *slots, const Argument *argument, const Index *cells, int n_cells)
{
  for (int c = 0; c < n_cells; c++)
    for (int i = 0; i < argument->nodes_per_cell; i++) {
      const Index node = argument->cell_nodes[(int64_t)cells[c] * argument->nodes_per_cell + i];
      for (int k = 0; k < argument->spread; k++) *slots++ = argument->node_slots[node * argument->spread + k];
    }
}

INLINE void gather(double *local, const double *values, const Index *cell_nodes, const Index *cells, int n_cells,
                   int nodes_per_cell, int components)
{
  for (int c = 0; c < n_cells; c++)
    for (int i = 0; i < nodes_per_cell; i++) {
      const int64_t node = cell_nodes[(int64_t)cells[c] * nodes_per_cell + i];
      for (int k = 0; k < components; k++) *local++ = values[node * components + k];
    }
}

INLINE void add_to_vector(const Sum *sum, const double *local, const Argument *test, const Index *cells,
                          int n_cells, int nodes_per_cell, int components)
{
  const int spread = test->spread, modes = sum->modes;
  for (int c = 0; c < n_cells; c++)
    for (int i = 0; i < nodes_per_cell; i++, local += components) {
      const Index node = test->cell_nodes[(int64_t)cells[c] * nodes_per_cell + i];
      for (int s = 0; s < spread; s++) {
        const int slot = test->node_slots[node * spread + s];
        if (slot < 0) continue;
        double *target = sum->values + sum->slot_offset[slot];
        for (int a = 0; a < modes; a++)
          for (int k = 0; k < components; k++) target[k * modes + a] += sum->factors[a] * local[k];
      }
    }
}

typedef void AddToMatrix(const Sum *, const double *, const Argument *, const Argument *, const Index *, int);
