/* The triangular solves of frontal.c, for factors of the type ENTRY. NAMED gives each function its name. */

/* Subtracts `count` columns, times the entries of `x`, from the rows `from` to `m` of x. */
static inline void NAMED(subtract_columns)(double *x, const ENTRY *columns, int m, int first, const int count, int from)
{
  double factors[4];
  for (int c = 0; c < count; c++) factors[c] = x[first + c];
#pragma GCC ivdep
  for (int i = from; i < m; i++) {
    double sum = 0.0;
    for (int c = 0; c < count; c++) sum += factors[c] * columns[(first + c) * m + i];
    x[i] -= sum;
  }
}

static inline void NAMED(forward_block)(double *x, const ENTRY *columns, int m, int first, const int count)
{
  for (int j = first; j < first + count; j++)
    for (int i = j + 1; i < first + count; i++) x[i] -= x[j] * columns[j * m + i];
  NAMED(subtract_columns)(x, columns, m, first, count, first + count);
}

/* `rows` holds the rows `last`, `last` - 1 and so on. */
static inline void NAMED(backward_block)(double *x, const ENTRY *rows, int m, int last, const int count)
{
  double sums[4] = {0.0};
  for (int i = last + 1; i < m; i++)
    for (int c = 0; c < count; c++) sums[c] += rows[c * m + i] * x[i];
  for (int c = 0; c < count; c++) {
    for (int i = last - c + 1; i <= last; i++) sums[c] += rows[c * m + i] * x[i];
    x[last - c] = (x[last - c] - sums[c]) * rows[c * m + last - c];
  }
}

/* `work` has room for twice the unknowns, and holds them in the order of elimination between the two sweeps.
 * Pivots go four at a time, which keeps the short loops few. */
void NAMED(forward)(const double *load, double *work, const Fronts *f, const ENTRY *factors)
{
  double *x = work, *dense = work + f->size;
  for (int p = 0; p < f->size; p++) x[p] = load[f->order[p]];
  for (int s = 0; s < f->n_fronts; s++) {
    const int m = row_count(f, s), pivots = pivot_count(f, s), *rows = f->rows + f->row_begin[s];
    for (int i = 0; i < m; i++) dense[i] = x[rows[i]];
    int j = 0;
    for (; j + 4 <= pivots; j += 4) NAMED(forward_block)(dense, factors, m, j, 4);
    if (pivots & 2) NAMED(forward_block)(dense, factors, m, j, 2), j += 2;
    if (pivots & 1) NAMED(forward_block)(dense, factors, m, j, 1);
    for (int i = 0; i < m; i++) x[rows[i]] = dense[i];
    factors += m * pivots;
  }
}

void NAMED(backward)(double *solution, double *work, const Fronts *f, const ENTRY *factors)
{
  double *x = work, *dense = work + f->size;
  factors += f->factor_size / 2;
  for (int s = f->n_fronts - 1; s >= 0; s--) {
    const int m = row_count(f, s), pivots = pivot_count(f, s), *rows = f->rows + f->row_begin[s];
    for (int i = 0; i < m; i++) dense[i] = x[rows[i]];
    int j = pivots - 1;
    for (; j >= 3; j -= 4, factors += 4 * m) NAMED(backward_block)(dense, factors, m, j, 4);
    if (pivots & 2) NAMED(backward_block)(dense, factors, m, j, 2), j -= 2, factors += 2 * m;
    if (pivots & 1) NAMED(backward_block)(dense, factors, m, j, 1), factors += m;
    memcpy(x + f->first_pivot[s], dense, pivots * sizeof(double));
  }
  for (int p = 0; p < f->size; p++) solution[f->order[p]] = x[p];
}
