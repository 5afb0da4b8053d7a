/* What the loops and the sums know of each other. See sums.py for the layout.
 * Expects lanes.h, and the type Index, which is that of PETSc and of the cells and nodes of Firedrake. */
#include <string.h>

/* Only the row of a global unknown has more slots. Counting through it would take quadratic time. */
#define LONG_ROW 1024

/* An argument of a form. A node's value is the mean of those in its `spread` slots, one or two. */
typedef struct {
  const Index *cell_nodes;
  const int *node_slots;
  int nodes_per_cell, components, spread;
} Argument;

typedef struct {
  double *values;
  const double *factors; /* matrices: [test mode][trial mode] */
  int modes;
  const int *slot_offset;                              /* vectors */
  const int *row_begin, *column_slots, *column_offset; /* matrices */
  const int *row_length;
  const int64_t *row_offset;
} Sum;

/* Adds the local tensors in the first `count` lanes, and skips inactive nodes. `cells` is [lane][n_cells]. */
typedef void Add(const Sum *sum, const Lanes *tensors, const Argument *test, const Argument *trial,
                 const Index *cells, int n_cells, int count);
