/* A matrix in the two blocks that PETSc keeps on each rank. Expects the type Index. */
#include <string.h>

typedef struct { Index *starts, *columns; double *values; } Rows;
typedef struct { const Index *columns; const double *values; Index length; } Row;

static Row row_of(const Rows *rows, Index row)
{
  return (Row){rows->columns + rows->starts[row], rows->values + rows->starts[row], rows->starts[row + 1] - rows->starts[row]};
}

/* Both have sorted columns. */
static Row sum_of(Row a, Row b, Index *columns, double *values)
{
  Index i = 0, j = 0, k = 0;
  for (; i < a.length || j < b.length; k++) {
    columns[k] = j == b.length || (i < a.length && a.columns[i] < b.columns[j]) ? a.columns[i] : b.columns[j];
    values[k] = 0.0;
    if (i < a.length && a.columns[i] == columns[k]) values[k] += a.values[i++];
    if (j < b.length && b.columns[j] == columns[k]) values[k] += b.values[j++];
  }
  return (Row){columns, values, k};
}

static void append(Rows *rows, Index row, Row source, Index from, Index to, Index shift)
{
  Index *columns = rows->columns + rows->starts[row + 1];
  for (Index k = 0; k < to - from; k++) columns[k] = source.columns[from + k] - shift;
  memmove(rows->values + rows->starts[row + 1], source.values + from, (to - from) * sizeof(double));
  rows->starts[row + 1] += to - from;
}

/* Adds to each row of `own` the rows `arrivals[first_arrival[row]]` and so on of `received`. All have sorted global
 * columns. `diagonal` gets the columns in the range `owned`, by their local numbers, and `off_diagonal` the others.
 * `diagonal` may overwrite `own`, if it starts as many entries earlier as were received. `scratch` has two rows,
 * each with room for the longest sum. */
void split_rows(Rows *diagonal, Rows *off_diagonal, const Rows *own, const Rows *received, const Rows *scratch,
                const Index *first_arrival, const Index *arrivals, const Index *owned, int n_rows)
{
  for (int row = 0; row < n_rows; row++) {
    Row sum = row_of(own, row);
    for (Index k = first_arrival[row]; k < first_arrival[row + 1]; k++) {
      const Index start = scratch->starts[k % 2];
      sum = sum_of(sum, row_of(received, arrivals[k]), scratch->columns + start, scratch->values + start);
    }
    Index from = 0, to = sum.length;
    while (from < to && sum.columns[from] < owned[0]) from++;
    while (from < to && sum.columns[to - 1] >= owned[1]) to--;
    diagonal->starts[row + 1] = diagonal->starts[row], off_diagonal->starts[row + 1] = off_diagonal->starts[row];
    append(off_diagonal, row, sum, 0, from, 0);
    append(diagonal, row, sum, from, to, owned[0]);
    append(off_diagonal, row, sum, to, sum.length, 0);
  }
}
