/* The sparsity pattern of the active unknowns. Expects scatter.h. */
#include <stdlib.h>

/* The loops here run over a handful of items, for which vector code is slower. */
#pragma GCC optimize("no-tree-loop-vectorize")

INLINE int slots_per_entity(const Argument *argument, int n_cells)
{
  return n_cells * argument->nodes_per_cell * argument->spread;
}

/* Lists the distinct active slots of an entity and returns their number. `seen_in` holds, for each slot, the
 * last list that it went into. */
INLINE int distinct_slots(int *slots, const int **seen_in, const Argument *argument, const Index *cells, int n_cells)
{
  int count = 0;
  for (int c = 0; c < n_cells; c++)
    for (int i = 0; i < argument->nodes_per_cell; i++) {
      const Index node = argument->cell_nodes[(int64_t)cells[c] * argument->nodes_per_cell + i];
      for (int s = 0; s < argument->spread; s++) {
        const int slot = slots[count] = argument->node_slots[node * argument->spread + s];
        if (slot < 0) continue;
        count += seen_in[slot] != slots;
        seen_in[slot] = slots;
      }
    }
  return count;
}

/* Entities whose test slots all couple to all their trial slots. */
typedef struct {
  const Argument *test, *trial;
  const Index *cells; /* [entity][n_cells] */
  int n_entities, n_cells;
} Connection;

static int compare(const void *a, const void *b) { return *(const int *)a - *(const int *)b; }

/* Sorts distinct values by counting the smaller ones, which needs no branches. */
static void sort(int *values, int count)
{
  if (count > LONG_ROW) return qsort(values, count, sizeof(int), compare);
  typedef int Ints __attribute__((vector_size(8 * LANES)));
  int unsorted[count + 2 * LANES];
  memcpy(unsorted, values, count * sizeof(int));
  memset(unsorted + count, 0, sizeof(Ints));
  for (int first = 0; first < count; first += 2 * LANES) {
    Ints some, ranks = {0};
    memcpy(&some, unsorted + first, sizeof some);
    for (int k = 0; k < count; k++) ranks -= unsorted[k] < some;
    for (int l = 0; l < 2 * LANES && first + l < count; l++) values[ranks[l]] = some[l];
  }
}

/* Fills `row_begin` and returns each row's sorted column slots, diagonal included, or null without memory.
 * The caller releases the result with `release`. */
int *build_pattern(int *row_begin, int n_slots, const Connection *connections, int n_connections)
{
  int64_t n_rows = 0, n_columns = 0;
  for (const Connection *c = connections; c < connections + n_connections; c++) {
    n_rows += (int64_t)c->n_entities * (slots_per_entity(c->test, c->n_cells) + 1);
    n_columns += (int64_t)c->n_entities * (slots_per_entity(c->trial, c->n_cells) + 1);
  }
  /* Each entity's rows and columns, as lists that start with their length. */
  int *rows = malloc((n_rows + 1) * sizeof(int)), *columns = malloc((n_columns + 1) * sizeof(int));
  int64_t *first = calloc(n_slots + 2, sizeof(int64_t)), bound = n_slots;
  const int **lists = malloc((n_rows + 1) * sizeof(int *)), **seen_in = calloc(n_slots + 1, sizeof(int *));
  int *last_seen_in = malloc((n_slots + 1) * sizeof(int)), *pattern = NULL;
  if (!rows || !columns || !first || !lists || !seen_in || !last_seen_in) goto done;

  int *row = rows, *column = columns;
  for (const Connection *c = connections; c < connections + n_connections; c++)
    for (int64_t e = 0; e < c->n_entities; e++, row += *row + 1, column += *column + 1) {
      *row = distinct_slots(row + 1, seen_in, c->test, c->cells + e * c->n_cells, c->n_cells);
      *column = distinct_slots(column + 1, seen_in, c->trial, c->cells + e * c->n_cells, c->n_cells);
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
  free(rows), free(columns), free(first), free(lists), free(seen_in), free(last_seen_in);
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
                    const int *slot_height, const int *slot_width, const Index *slot_first)
{
  for (int r = 0; r < n_slots; r++) {
    if (!slot_height[r]) continue;
    const Index *row = columns;
    for (int k = row_begin[r]; k < row_begin[r + 1]; k++)
      for (int j = 0; j < slot_width[column_slots[k]]; j++) *columns++ = slot_first[column_slots[k]] + j;
    const int64_t length = columns - row;
    for (int i = 1; i < slot_height[r]; i++, columns += length) memcpy(columns, row, length * sizeof(Index));
  }
}
