/* The functions of the type Add, for numbers, vectors and matrices. Expects scatter.h. */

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

#define SLOT_LANES (2 * LANES)
typedef int SlotLanes __attribute__((vector_size(4 * SLOT_LANES)));

/* The position of each of `slots` among the `count` sorted `columns` is the number of smaller ones. Counting
 * these for all slots at once is faster than searching, for rows as short as a finite element matrix has. */
INLINE SlotLanes find_columns(const int *columns, int count, SlotLanes slots)
{
  SlotLanes positions = {0}, more = {0};
  for (int k = 0; k + 1 < count; k += 2) positions -= columns[k] < slots, more -= columns[k + 1] < slots;
  return positions + more; /* The last column is never smaller. */
}

/* Lists an entity's active slots, each with the local node that it belongs to, and returns their number. */
INLINE int active_slots(int *slots, int *local_nodes, const Argument *argument, const Index *cells, int n_cells)
{
  int count = 0;
  for (int c = 0; c < n_cells; c++)
    for (int i = 0; i < argument->nodes_per_cell; i++) {
      const Index node = argument->cell_nodes[(int64_t)cells[c] * argument->nodes_per_cell + i];
      for (int s = 0; s < argument->spread; s++) {
        slots[count] = argument->node_slots[node * argument->spread + s];
        local_nodes[count] = c * argument->nodes_per_cell + i;
        count += slots[count] >= 0;
      }
    }
  return count;
}

INLINE void add_blocks(const Sum *sum, const Lanes *tensors, const Argument *test, const Argument *trial, const Index *cells,
                       int n_cells, int count, const int height, const int width, const int modes)
{
  const int most_rows = n_cells * test->nodes_per_cell * test->spread;
  const int chunks = (n_cells * trial->nodes_per_cell * trial->spread - 1) / SLOT_LANES + 1;
  const int stride = n_cells * trial->nodes_per_cell * width;
  int rows[most_rows], row_nodes[most_rows], columns[chunks * SLOT_LANES], column_nodes[chunks * SLOT_LANES];
  int positions[most_rows][chunks * SLOT_LANES];
  double factors[modes * modes];
  for (int k = 0; k < modes * modes; k++) factors[k] = sum->factors[k] / (test->spread * trial->spread);
  memset(columns, 0, sizeof columns);

  for (int lane = 0; lane < count; lane++, cells += n_cells) {
    const int n_rows = active_slots(rows, row_nodes, test, cells, n_cells);
    const int n_columns = active_slots(columns, column_nodes, trial, cells, n_cells);
    for (int c = 0; c < n_columns; c += SLOT_LANES) {
      SlotLanes slots;
      memcpy(&slots, columns + c, sizeof slots);
      for (int r = 0; r < n_rows; r++) {
        const int *begin = sum->row_begin + rows[r];
        const SlotLanes found = find_columns(sum->column_slots + begin[0], begin[1] - begin[0], slots);
        memcpy(positions[r] + c, &found, sizeof found);
      }
    }
    for (int r = 0; r < n_rows; r++) {
      const int *offsets = sum->column_offset + sum->row_begin[rows[r]], length = sum->row_length[rows[r]];
      double *row = sum->values + sum->row_offset[rows[r]];
      const double *local_row = (const double *)(tensors + row_nodes[r] * height * stride) + lane;
      for (int c = 0; c < n_columns; c++) {
        const double *restrict local = local_row + column_nodes[c] * width * LANES;
        double *restrict block = row + offsets[positions[r][c]];
        for (int i = 0; i < height; i++)
          for (int a = 0; a < modes; a++) {
            double line[width * modes];
            for (int j = 0; j < width; j++)
              for (int b = 0; b < modes; b++) line[j * modes + b] = factors[a * modes + b] * local[(i * stride + j) * LANES];
            for (int k = 0; k < width * modes; k++) block[(i * modes + a) * length + k] += line[k];
          }
      }
    }
  }
}

/* Sizes known at compile time let the compiler unroll the innermost loops. */
#define SIZES(X) X(1, 1, 1) X(1, 1, 2) VECTOR_SIZES(X, 2, 1) VECTOR_SIZES(X, 3, 1) VECTOR_SIZES(X, 2, 2) VECTOR_SIZES(X, 3, 2)
#define VECTOR_SIZES(X, D, M) X(D, D, M) X(D, 1, M) X(1, D, M)

void add_to_matrix(const Sum *sum, const Lanes *tensors, const Argument *test, const Argument *trial,
                   const Index *cells, int n_cells, int count)
{
#define CASE(HEIGHT, WIDTH, MODES)                                                        \
  if (test->components == HEIGHT && trial->components == WIDTH && sum->modes == MODES)    \
    add_blocks(sum, tensors, test, trial, cells, n_cells, count, HEIGHT, WIDTH, MODES); \
  else
  SIZES(CASE) add_blocks(sum, tensors, test, trial, cells, n_cells, count, test->components, trial->components, sum->modes);
}
