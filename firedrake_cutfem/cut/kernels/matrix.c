/* The sparsity pattern of the active unknowns, and the addition of local matrices to it. Expects scatter.h. */
#include <stdlib.h>

/* The loops here run over a handful of items, for which vector code is slower. */
#pragma GCC optimize("no-tree-loop-vectorize")

/* The positions of `slots` among the `count` sorted `columns`, which must hold them. The searches
 * advance together, so that the processor can overlap them. */
INLINE void find_columns(int *restrict positions, const int *columns, int count, const int *slots, int n_slots)
{
  for (int c = 0; c < n_slots; c++) positions[c] = 0;
  for (int half; (half = count / 2); count -= half)
#pragma GCC unroll 4
    for (int c = 0; c < n_slots; c++) positions[c] += half & -(columns[positions[c] + half] <= slots[c]);
}

INLINE int slots_per_entity(const Argument *argument, int n_cells)
{
  return n_cells * argument->nodes_per_cell * argument->spread;
}

/* Lists the distinct active slots of an entity and returns their number. `places`, unless null, gets the
 * place in that list of each slot of each node, or -1. */
INLINE int distinct_slots(int *slots, int *places, const Argument *argument, const Index *cells, int n_cells)
{
  int all[slots_per_entity(argument, n_cells)], count = 0;
  find_slots(all, argument, cells, n_cells);
  for (int i = 0; i < slots_per_entity(argument, n_cells); i++) {
    int place = count;
    if (n_cells * argument->spread > 1)
      for (int j = 0; j < count; j++) place = slots[j] == all[i] ? j : place;
    slots[count] = all[i];
    count += place == count && all[i] >= 0;
    if (places) places[i] = all[i] >= 0 ? place : -1;
  }
  return count;
}

INLINE void add_blocks(const Sum *sum, const double *local, const Argument *test, const Argument *trial, const Index *cells,
                       int n_cells, const int height, const int width, const int modes)
{
  const int all_rows = slots_per_entity(test, n_cells), all_columns = slots_per_entity(trial, n_cells);
  int rows[all_rows], columns[all_columns], row_places[all_rows], column_places[all_columns], positions[all_columns];
  const int n_rows = distinct_slots(rows, row_places, test, cells, n_cells);
  const int n_columns = distinct_slots(columns, column_places, trial, cells, n_cells);
  int stride = n_cells * trial->nodes_per_cell * width;

  /* Sum up what goes to the same slots first: that is cheaper here than in the matrix. */
  const int must_merge = n_rows < all_rows || n_columns < all_columns || test->spread * trial->spread > 1;
  double merged[must_merge ? n_rows * height * n_columns * width + 1 : 1];
  if (must_merge) {
    memset(merged, 0, sizeof merged);
    for (int r = 0; r < all_rows; r++)
      for (int c = 0; c < all_columns && row_places[r] >= 0; c++) {
        const double *from = local + (r >> (test->spread - 1)) * height * stride + (c >> (trial->spread - 1)) * width;
        double *to = merged + (row_places[r] * height * n_columns + column_places[c]) * width;
        for (int i = 0; i < height && column_places[c] >= 0; i++)
          for (int j = 0; j < width; j++) to[i * n_columns * width + j] += from[i * stride + j];
      }
    local = merged, stride = n_columns * width;
  }

  double factors[modes * modes];
  for (int k = 0; k < modes * modes; k++) factors[k] = sum->factors[k];
  for (int r = 0; r < n_rows; r++) {
    const int begin = sum->row_begin[rows[r]], length = sum->row_length[rows[r]];
    find_columns(positions, sum->column_slots + begin, sum->row_begin[rows[r] + 1] - begin, columns, n_columns);
    for (int c = 0; c < n_columns; c++) {
      double *restrict block = sum->values + sum->row_offset[rows[r]] + sum->column_offset[begin + positions[c]];
      for (int i = 0; i < height; i++)
        for (int a = 0; a < modes; a++) {
          double line[width * modes];
          for (int j = 0; j < width; j++)
            for (int b = 0; b < modes; b++) line[j * modes + b] = factors[a * modes + b] * local[(r * height + i) * stride + c * width + j];
          for (int k = 0; k < width * modes; k++) block[(i * modes + a) * length + k] += line[k];
        }
    }
  }
}

/* Sizes known at compile time let the compiler unroll the innermost loops. */
#define SIZES(X) X(1, 1, 1) X(1, 1, 2) VECTOR_SIZES(X, 2, 1) VECTOR_SIZES(X, 3, 1) VECTOR_SIZES(X, 2, 2)
#define VECTOR_SIZES(X, D, M) X(D, D, M) X(D, 1, M) X(1, D, M)

void add_to_matrix(const Sum *sum, const double *local, const Argument *test, const Argument *trial,
                   const Index *cells, int n_cells)
{
#define CASE(HEIGHT, WIDTH, MODES)                                                           \
  if (test->components == HEIGHT && trial->components == WIDTH && sum->modes == MODES) \
    add_blocks(sum, local, test, trial, cells, n_cells, HEIGHT, WIDTH, MODES);               \
  else
  SIZES(CASE) add_blocks(sum, local, test, trial, cells, n_cells, test->components, trial->components, sum->modes);
}

/* Entities whose test slots all couple to all their trial slots. */
typedef struct {
  const Argument *test, *trial;
  const Index *cells; /* [entity][n_cells] */
  int n_entities, n_cells;
} Coupling;

static void sort(int *values, int count)
{
  for (int i = 1; i < count; i++) {
    const int value = values[i];
    int j = i;
    for (; j > 0 && values[j - 1] > value; j--) values[j] = values[j - 1];
    values[j] = value;
  }
}

/* Fills `row_begin` and returns each row's sorted column slots, diagonal included, or null without memory.
 * The caller releases the result with `release`. */
int *build_pattern(int *row_begin, int n_slots, const Coupling *couplings, int n_couplings)
{
  int64_t n_rows = 0, n_columns = 0;
  for (const Coupling *c = couplings; c < couplings + n_couplings; c++) {
    n_rows += (int64_t)c->n_entities * (slots_per_entity(c->test, c->n_cells) + 1);
    n_columns += (int64_t)c->n_entities * (slots_per_entity(c->trial, c->n_cells) + 1);
  }
  /* Each entity's rows and columns, as lists that start with their length. */
  int *rows = malloc((n_rows + 1) * sizeof(int)), *columns = malloc((n_columns + 1) * sizeof(int));
  int64_t *first = calloc(n_slots + 2, sizeof(int64_t)), bound = n_slots;
  const int **lists = malloc((n_rows + 1) * sizeof(int *));
  int *last_seen_in = malloc((n_slots + 1) * sizeof(int)), *pattern = NULL;
  if (!rows || !columns || !first || !lists || !last_seen_in) goto done;

  int *row = rows, *column = columns;
  for (const Coupling *c = couplings; c < couplings + n_couplings; c++)
    for (int64_t e = 0; e < c->n_entities; e++, row += *row + 1, column += *column + 1) {
      *row = distinct_slots(row + 1, NULL, c->test, c->cells + e * c->n_cells, c->n_cells);
      *column = distinct_slots(column + 1, NULL, c->trial, c->cells + e * c->n_cells, c->n_cells);
      for (int i = 1; i <= *row; i++) first[row[i] + 2]++;
      bound += *row * *column;
    }

  /* Group the column lists by row: row r gets lists[first[r]] up to lists[first[r + 1]]. */
  for (int r = 0; r < n_slots; r++) first[r + 2] += first[r + 1], last_seen_in[r] = -1;
  const int *rows_end = row;
  for (row = rows, column = columns; row < rows_end; row += *row + 1, column += *column + 1)
    for (int i = 1; i <= *row; i++) lists[first[row[i] + 1]++] = column;

  /* Only the pages that are written take memory. */
  if (!(pattern = malloc((bound + 1) * sizeof(int)))) goto done;
  int count = row_begin[0] = 0;
  for (int r = 0; r < n_slots; r++) {
    pattern[count++] = last_seen_in[r] = r;
    for (int64_t k = first[r]; k < first[r + 1]; k++)
      for (int j = 1; j <= *lists[k]; j++) {
        const int slot = pattern[count] = lists[k][j];
        count += last_seen_in[slot] != r;
        last_seen_in[slot] = r;
      }
    sort(pattern + row_begin[r], count - row_begin[r]);
    row_begin[r + 1] = count;
  }
done:
  free(rows), free(columns), free(first), free(lists), free(last_seen_in);
  return pattern;
}

void release(int *pattern) { free(pattern); }

/* Where each column slot starts within its row, and the rows' lengths, in unknowns. */
void measure_rows(int *column_offset, int *row_length, int n_slots, const int *row_begin,
                  const int *column_slots, const int *slot_width)
{
  for (int r = 0; r < n_slots; r++) {
    row_length[r] = 0;
    for (int k = row_begin[r]; k < row_begin[r + 1]; k++) {
      column_offset[k] = row_length[r];
      row_length[r] += slot_width[column_slots[k]];
    }
  }
}

/* The global column of every entry. */
void number_columns(Index *columns, int n_slots, const int *row_begin, const int *column_slots,
                    const int *slot_width, const Index *slot_first)
{
  for (int r = 0; r < n_slots; r++) {
    const Index *row = columns;
    for (int k = row_begin[r]; k < row_begin[r + 1]; k++)
      for (int j = 0; j < slot_width[column_slots[k]]; j++) *columns++ = slot_first[column_slots[k]] + j;
    const int64_t length = columns - row;
    for (int i = 1; i < slot_width[r]; i++, columns += length) memcpy(columns, row, length * sizeof(Index));
  }
}
