/* The function of the type Add for matrices. Expects scatter.h, and the unknowns' COMPONENTS and MODES. */
#include <stdlib.h>

/* The loops here run over a handful of items, for which the compiler's own vector code is slower. */
#pragma GCC optimize("no-tree-loop-vectorize")

#define SLOT_LANES (2 * LANES)
typedef int SlotLanes __attribute__((vector_size(4 * SLOT_LANES)));

/* A row's sorted `columns` fall into groups of SLOT_LANES. Where does that of each of `slots` begin? Counting the
 * smaller groups for all slots at once is faster than searching, for rows as short as a finite element matrix has. */
INLINE SlotLanes find_groups(const int *columns, int count, SlotLanes slots)
{
  SlotLanes smaller = {0};
  if (count > LONG_ROW) {
    for (int lane = 0; lane < SLOT_LANES; lane++)
      for (int end = count / SLOT_LANES; smaller[lane] < end;) {
        const int middle = (smaller[lane] + end) / 2;
        if (columns[(middle + 1) * SLOT_LANES - 1] < slots[lane]) smaller[lane] = middle + 1;
        else end = middle;
      }
    return smaller * SLOT_LANES;
  }
  for (int k = SLOT_LANES - 1; k < count; k += SLOT_LANES) smaller -= columns[k] < slots;
  return smaller * SLOT_LANES;
}

/* It may read a whole group, also beyond the end of the row. */
INLINE int place_in_group(const int *group, int slot)
{
#if defined(__AVX2__)
  typedef int Ints __attribute__((vector_size(32), aligned(4)));
  typedef float Floats __attribute__((vector_size(32)));
  unsigned matches = 0;
  for (int k = 0; k < SLOT_LANES; k += 8) matches |= __builtin_ia32_movmskps256((Floats)(*(const Ints *)(group + k) == slot)) << k;
  return __builtin_ctz(matches);
#else
  int place = 0;
  while (group[place] != slot) place++;
  return place;
#endif
}

/* Lists each lane's slots, or -1, in the order of its nodes. */
static void list_slots(Mask *slots, const Argument *argument, const Index *cells, int n_cells)
{
  const int length = argument->nodes_per_cell * argument->spread, shift = argument->spread - 1;
  for (int lane = 0; lane < LANES; lane++)
    for (int c = 0; c < n_cells; c++) {
      const Index *nodes = argument->cell_nodes + (int64_t)cells[lane * n_cells + c] * argument->nodes_per_cell;
      for (int k = 0; k < length; k++)
        slots[c * length + k][lane] = argument->node_slots[(nodes[k >> shift] << shift) + (k & shift)];
    }
}

/* A slot is listed twice if it lies on the facet between two cells, or if several nodes spread to it. This
 * shortens `slots` to the distinct ones and returns the most that a lane has. `places` gets where each went. */
static int keep_distinct(Mask *slots, Mask *places, int length)
{
  Mask counts = {0};
  int most = 0;
  for (int k = 0; k < length; k++) {
    const Mask slot = slots[k];
    Mask place = counts;
    slots[k] = (Mask){0} - 1;
    for (int j = 0; j < most; j++) place += (j - place) & (slots[j] == slot) & (j < counts);
    counts -= place == counts;
    for (int lane = 0; lane < LANES; lane++) most = counts[lane] > most ? counts[lane] : most;
    for (int j = 0; j < most; j++) slots[j] += (slot - slots[j]) & (place == j);
    places[k] = place;
  }
  return most;
}

/* Sums up the middle axis of tensors [outer][node][inner], to give [outer][distinct slot][inner]. */
static void merge(Lanes *merged, const Lanes *tensors, const Mask *places, int length, int spread, int distinct, int outer, int inner)
{
  const int nodes = length / spread;
  int done[distinct];
  memset(merged, 0, sizeof(Lanes) * outer * distinct * inner);
  memset(done, -1, sizeof done);
  for (int k = 0; k < length; k++)
    for (int lane = 0; lane < LANES; lane++) {
      const int place = places[k][lane];
      if (done[place] == k) continue;
      done[place] = k;
      const Mask is_there = places[k] == place;
      for (int o = 0; o < outer; o++)
        for (int i = 0; i < inner; i++)
          merged[(o * distinct + place) * inner + i] += (Lanes)(is_there & (Mask)tensors[(o * nodes + (k >> (spread - 1))) * inner + i]);
    }
}

static Lanes *workspace(int which, size_t size)
{
  static Lanes *spaces[2];
  static size_t sizes[2];
  if (size > sizes[which]) free(spaces[which]), spaces[which] = aligned_alloc(sizeof(Lanes), (sizes[which] = size) * sizeof(Lanes));
  return spaces[which];
}

/* Local matrices, each with a block of `height` by `width` for a pair of distinct slots. */
typedef struct {
  const Lanes *tensors;
  const Mask *rows, *columns;
  int n_rows, n_columns, count;
  double share;
} Locals;

/* As those of a mass matrix or a ghost penalty are. */
static int has_diagonal_blocks(const Locals *locals, int size)
{
  Mask bits = {0};
  for (int r = 0; r < locals->n_rows * size; r++) {
    const Lanes *row = locals->tensors + r * locals->n_columns * size;
    for (int j = 0; j < size; j++)
      for (int c = 0; c < locals->n_columns && j != r % size; c++) bits |= row[c * size + j] != 0.0;
    for (int lane = 0; lane < LANES; lane++)
      if (bits[lane]) return 0;
  }
  return 1;
}

/* Neighbouring time modes, which one instruction adds. */
#define PACKED (MODES % 2 ? 1 : 2)
#if PACKED == 1
typedef double Modes;
#else
typedef double Modes __attribute__((vector_size(8 * PACKED), aligned(8)));
#endif

/* Adds `local`, whose rows lie `stride` apart, to a `block` of the matrix, whose rows have the given `length`. */
INLINE void add_block(double *restrict block, int length, const double *restrict local, int stride, const Modes *factors,
                      const int height, const int width, const int is_diagonal)
{
#pragma GCC unroll 4
  for (int i = 0; i < height; i++)
#pragma GCC unroll 4
    for (int j = is_diagonal ? i : 0; j < (is_diagonal ? i + 1 : width); j++) {
      const double value = local[(i * stride + j) * LANES];
      for (int a = 0; a < MODES; a++)
        for (int b = 0; b < MODES; b += PACKED)
          *(Modes *)(block + (int64_t)(i * MODES + a) * length + j * MODES + b) += factors[(a * MODES + b) / PACKED] * value;
    }
}

INLINE void add_blocks(const Sum *sum, const Locals *locals, const int height, const int width, const int is_diagonal)
{
  const int room = (locals->n_columns / SLOT_LANES + 1) * SLOT_LANES, stride = locals->n_columns * width;
  int columns[room], local_columns[room], places[locals->n_rows][room];
  Modes factors[MODES * MODES / PACKED];
  for (int k = 0; k < MODES * MODES / PACKED; k++) factors[k] = ((const Modes *)sum->factors)[k] * locals->share;
  memset(columns, 0, sizeof columns);

  for (int lane = 0; lane < locals->count; lane++) {
    int n_columns = 0;
    for (int c = 0; c < locals->n_columns; c++) {
      columns[n_columns] = locals->columns[c][lane], local_columns[n_columns] = c * width * LANES;
      n_columns += columns[n_columns] >= 0;
    }
    /* Each pass ends before the next begins, so that no search waits for the address of a store. */
    for (int r = 0; r < locals->n_rows; r++) {
      if (locals->rows[r][lane] < 0) continue;
      const int *begin = sum->row_begin + locals->rows[r][lane];
      for (int c = 0; c < n_columns; c += SLOT_LANES) {
        SlotLanes slots;
        memcpy(&slots, columns + c, sizeof slots);
        const SlotLanes groups = begin[0] + find_groups(sum->column_slots + begin[0], begin[1] - begin[0], slots);
        memcpy(places[r] + c, &groups, sizeof groups);
      }
    }
    for (int r = 0; r < locals->n_rows; r++)
      for (int c = 0; c < n_columns && locals->rows[r][lane] >= 0; c++)
        places[r][c] = sum->column_offset[places[r][c] + place_in_group(sum->column_slots + places[r][c], columns[c])];
    for (int r = 0; r < locals->n_rows; r++) {
      const int slot = locals->rows[r][lane];
      if (slot < 0) continue;
      const int length = sum->row_length[slot];
      double *row = sum->values + sum->row_offset[slot];
      const double *local_row = (const double *)(locals->tensors + r * height * stride) + lane;
      for (int c = 0; c < n_columns; c++)
        add_block(row + places[r][c], length, local_row + local_columns[c], stride, factors, height, width, is_diagonal);
    }
  }
}

/* Sizes known at compile time let the compiler unroll the innermost loops. */
#if COMPONENTS > 1
#define SIZES(X) X(1, 1, 0) X(COMPONENTS, COMPONENTS, 1) X(COMPONENTS, COMPONENTS, 0) X(COMPONENTS, 1, 0) X(1, COMPONENTS, 0)
#else
#define SIZES(X) X(1, 1, 0)
#endif

void add_to_matrix(const Sum *sum, const Lanes *tensors, const Argument *test, const Argument *trial,
                   const Index *cells, int n_cells, int count)
{
  const int height = test->components, width = trial->components, trial_nodes = n_cells * trial->nodes_per_cell;
  const int all_rows = n_cells * test->nodes_per_cell * test->spread, all_columns = trial_nodes * trial->spread;
  Mask rows[all_rows], columns[all_columns], places[all_rows + all_columns];
  Locals locals = {tensors, rows, columns, all_rows, all_columns, count, 1.0 / (test->spread * trial->spread)};
  list_slots(rows, test, cells, n_cells);
  list_slots(columns, trial, cells, n_cells);
  /* What goes to the same slots is cheaper to sum up here, for all lanes at once, than in the matrix. */
  if (n_cells * test->spread > 1) {
    locals.n_rows = keep_distinct(rows, places, all_rows);
    Lanes *merged = workspace(0, locals.n_rows * height * trial_nodes * width);
    merge(merged, locals.tensors, places, all_rows, test->spread, locals.n_rows, 1, height * trial_nodes * width);
    locals.tensors = merged;
  }
  if (n_cells * trial->spread > 1) {
    locals.n_columns = keep_distinct(columns, places, all_columns);
    Lanes *merged = workspace(1, locals.n_rows * height * locals.n_columns * width);
    merge(merged, locals.tensors, places, all_columns, trial->spread, locals.n_columns, locals.n_rows * height, width);
    locals.tensors = merged;
  }
  const int is_diagonal = height == width && height > 1 && has_diagonal_blocks(&locals, height);
#define CASE(HEIGHT, WIDTH, IS_DIAGONAL)                                \
  if (height == HEIGHT && width == WIDTH && is_diagonal == IS_DIAGONAL) \
    add_blocks(sum, &locals, HEIGHT, WIDTH, IS_DIAGONAL);               \
  else
  SIZES(CASE) add_blocks(sum, &locals, height, width, 0);
}
