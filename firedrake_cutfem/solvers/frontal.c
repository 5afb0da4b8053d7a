/* Multifrontal LU without pivoting, for scaled saddle-point matrices with a symmetric pattern.
 *
 * A *node* is a run of rows with the same pattern. A *front* is the dense matrix in which a chain of nodes
 * is eliminated; what remains of it goes on a stack until its parent takes it. Fronts are column-major.
 * The *kept* rows, which other ranks share, come last in the order and are not eliminated.
 */
#include <math.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#define PANEL 24
/* Entries are of order one, so this turns a vanishing pivot into a perturbation that a Krylov method removes. */
#define SMALLEST_PIVOT 1e-8

typedef struct { int size; const int *row_begin, *columns; } Pattern;

typedef struct {
  int size, n_fronts;
  int *order;                     /* the matrix's row at each position in the elimination */
  int *first_pivot, *n_children;  /* of each front */
  int *row_begin, *rows;          /* each front's positions, pivots first */
  int64_t factor_size, front_size, stack_size;
} Fronts;

typedef void Gemm(const char *, const char *, const int *, const int *, const int *, const double *, const double *,
                  const int *, const double *, const int *, const double *, double *, const int *);

static int *integers(int64_t count) { return calloc(count + 1, sizeof(int)); }

/* Finds the nodes and their graph, in arrays as long as the matrix's. Returns their number. */
int compress(int *first_row, int *node_begin, int *neighbours, const Pattern *a, const char *is_kept)
{
  int count = 0, *node_of = integers(a->size);
  for (int i = 0; i < a->size; i++) {
    const int *begin = a->row_begin + i, length = begin[1] - begin[0];
    if (i == 0 || is_kept[i] != is_kept[i - 1] || length != begin[0] - begin[-1] ||
        memcmp(a->columns + begin[0], a->columns + begin[-1], length * sizeof(int)))
      first_row[count++] = i;
    node_of[i] = count - 1;
  }
  first_row[count] = a->size;
  int filled = node_begin[0] = 0;
  for (int v = 0; v < count; v++) {
    for (int k = a->row_begin[first_row[v]], last = -1; k < a->row_begin[first_row[v] + 1]; k++) {
      const int w = neighbours[filled] = node_of[a->columns[k]];
      filled += w != last, last = w;
    }
    node_begin[v + 1] = filled;
  }
  free(node_of);
  return count;
}

/* The elimination tree of the first `n` nodes in the given order; a root's parent is `n`. */
static void find_tree(int *parent, int *position, const Pattern *graph, const int *order, int n)
{
  int *ancestor = integers(n);
  for (int j = 0; j < graph->size; j++) position[order[j]] = j;
  for (int j = 0; j < n; j++) {
    parent[j] = ancestor[j] = n;
    for (int k = graph->row_begin[order[j]]; k < graph->row_begin[order[j] + 1]; k++)
      for (int i = position[graph->columns[k]], next; i < j; i = next) {
        next = ancestor[i], ancestor[i] = j;
        if (next == n) parent[i] = j;
      }
  }
  free(ancestor);
}

/* Makes every subtree contiguous, which leaves the fill as it is. */
static void postorder(int *order, const int *parent, int n)
{
  int *size = integers(n + 1), *end = integers(n + 1), *old = memcpy(integers(n), order, n * sizeof(int));
  for (int j = 0; j < n; j++) size[parent[j]] += ++size[j];
  end[n] = n;
  for (int j = n - 1; j >= 0; j--) {
    end[j] = end[parent[j]] - 1, end[parent[j]] -= size[j];
    order[end[j]] = old[j];
  }
  free(size), free(end), free(old);
}

/* The number of rows below each node in the factor. */
static void count_rows(int *below, const Pattern *graph, const int *order, const int *position, const int *parent,
                       const int *first_row, int n)
{
  int *last_seen_in = integers(graph->size);
  for (int j = 0; j < graph->size; j++) {
    const int width = first_row[order[j] + 1] - first_row[order[j]];
    for (int k = graph->row_begin[order[j]]; k < graph->row_begin[order[j] + 1]; k++)
      for (int i = position[graph->columns[k]]; i < j && i < n && last_seen_in[i] != j; i = parent[i])
        below[i] += width, last_seen_in[i] = j;
  }
  free(last_seen_in);
}

/* Joins a node to its parent while the zeros that this stores stay few. */
static void group_nodes(Fronts *f, int n, const int *order, const int *parent, const int *below, const int *first_row)
{
  int *front_of = integers(n), placed = 0;
  int64_t zeros = 0;
  for (int j = 0; j < n; j++) {
    const int width = first_row[order[j] + 1] - first_row[order[j]];
    const int64_t pivots = j ? placed - f->first_pivot[f->n_fronts - 1] : 0;
    if (j) zeros += pivots * (width + below[j] - below[j - 1]);
    if (j == 0 || parent[j - 1] != j || 10 * zeros > (pivots + width) * (pivots + width + below[j]) + 100)
      f->first_pivot[f->n_fronts++] = placed, zeros = 0;
    for (int i = 0; i < width; i++) f->order[placed++] = first_row[order[j]] + i;
    front_of[j] = f->n_fronts - 1;
    f->row_begin[f->n_fronts] = f->row_begin[f->n_fronts - 1] + placed - f->first_pivot[f->n_fronts - 1] + below[j];
  }
  f->first_pivot[f->n_fronts] = placed;
  for (int j = 0; j < n; j++)
    if (parent[j] < n && front_of[parent[j]] != front_of[j]) f->n_children[front_of[parent[j]]]++;
  free(front_of);
}

static inline int pivot_count(const Fronts *f, int s) { return f->first_pivot[s + 1] - f->first_pivot[s]; }
static inline int row_count(const Fronts *f, int s) { return f->row_begin[s + 1] - f->row_begin[s]; }
static inline int64_t rest_count(const Fronts *f, int s) { return row_count(f, s) - pivot_count(f, s); }
static inline const int *rest_rows(const Fronts *f, int s) { return f->rows + f->row_begin[s] + pivot_count(f, s); }

static void list_rows(Fronts *f, const Pattern *a)
{
  int *position = integers(a->size), *last_seen_in = integers(a->size), *waiting = integers(f->n_fronts), depth = 0;
  int64_t stacked = 0;
  for (int p = 0; p < a->size; p++) position[f->order[p]] = p;
  f->rows = integers(f->row_begin[f->n_fronts]);
  for (int s = 0; s < f->n_fronts; s++) {
    int *rows = f->rows + f->row_begin[s];
#define LIST(P) if ((P) >= f->first_pivot[s] && last_seen_in[P] != s + 1) last_seen_in[P] = s + 1, *rows++ = (P);
    for (int p = f->first_pivot[s]; p < f->first_pivot[s + 1]; p++) LIST(p)
    for (int c = 0; c < f->n_children[s]; c++) {
      const int child = waiting[--depth];
      for (int i = 0; i < rest_count(f, child); i++) LIST(rest_rows(f, child)[i])
      stacked -= rest_count(f, child) * rest_count(f, child);
    }
    for (int p = f->first_pivot[s]; p < f->first_pivot[s + 1]; p++)
      for (int k = a->row_begin[f->order[p]]; k < a->row_begin[f->order[p] + 1]; k++) LIST(position[a->columns[k]])
    const int64_t m = row_count(f, s), rest = rest_count(f, s);
    if (rest) waiting[depth++] = s;
    stacked += rest * rest, f->factor_size += 2 * m * (m - rest);
    if (stacked > f->stack_size) f->stack_size = stacked;
    if (m * m > f->front_size) f->front_size = m * m;
  }
  free(position), free(last_seen_in), free(waiting);
}

/* `order` is a fill-reducing order of the `n` nodes to eliminate, followed by the kept ones. It is overwritten. */
void analyse(Fronts *f, const Pattern *a, const Pattern *graph, const int *first_row, int *order, int n)
{
  int *parent = integers(n), *position = integers(graph->size), *below = integers(n);
  find_tree(parent, position, graph, order, n);
  postorder(order, parent, n);
  find_tree(parent, position, graph, order, n);
  count_rows(below, graph, order, position, parent, first_row, n);
  *f = (Fronts){a->size, 0, integers(a->size), integers(n + 1), integers(n), integers(n + 1)};
  group_nodes(f, n, order, parent, below, first_row);
  for (int j = n, placed = f->first_pivot[f->n_fronts]; j < graph->size; j++)
    for (int row = first_row[order[j]]; row < first_row[order[j] + 1]; row++) f->order[placed++] = row;
  list_rows(f, a);
  free(parent), free(position), free(below);
}

void release(Fronts *f) { free(f->order), free(f->first_pivot), free(f->n_children), free(f->row_begin), free(f->rows); }

/* The values of the transpose, in the same pattern. Returns zero if the pattern is not symmetric. */
int transpose(double *transposed, const double *values, const Pattern *a)
{
  int *next = memcpy(integers(a->size), a->row_begin, a->size * sizeof(int)), is_symmetric = 1;
  for (int i = 0; i < a->size && is_symmetric; i++)
    for (int k = a->row_begin[i]; k < a->row_begin[i + 1] && is_symmetric; k++) {
      const int j = a->columns[k], mirror = next[j]++;
      if ((is_symmetric = mirror < a->row_begin[j + 1] && a->columns[mirror] == i)) transposed[mirror] = values[k];
    }
  free(next);
  return is_symmetric;
}

static inline void subtract(double *restrict y, const double *restrict x, double factor, int count)
{
  for (int i = 0; i < count; i++) y[i] -= factor * x[i];
}

/* Leaves L below the diagonal, U above, and the reciprocals of the pivots on it. */
static void eliminate(double *front, int m, int pivots, Gemm *gemm)
{
  for (int start = 0; start < pivots; start += PANEL) {
    const int stop = start + PANEL < pivots ? start + PANEL : pivots, width = stop - start, rest = m - stop;
    for (int j = start; j < stop; j++) {
      double *column = front + (int64_t)j * m;
      for (int p = start; p < j; p++) subtract(column + p + 1, front + (int64_t)p * m + p + 1, column[p], m - p - 1);
      const double reciprocal = column[j] = 1.0 / (fabs(column[j]) < SMALLEST_PIVOT ? SMALLEST_PIVOT : column[j]);
      for (int i = j + 1; i < m; i++) column[i] *= reciprocal;
    }
    if (!rest) return;
    /* The panel's rows are solved for in a copy in which they are contiguous. */
    double upper[width][rest], *corner = front + (int64_t)stop * m;
    for (int i = 0; i < width; i++) {
      for (int j = 0; j < rest; j++) upper[i][j] = corner[(int64_t)j * m + start + i];
      for (int p = 0; p < i; p++) subtract(upper[i], upper[p], front[(int64_t)(start + p) * m + start + i], rest);
      for (int j = 0; j < rest; j++) corner[(int64_t)j * m + start + i] = upper[i][j];
    }
    const double one = 1.0, minus_one = -1.0;
    gemm("N", "T", &rest, &rest, &width, &minus_one, front + (int64_t)start * m + stop, &m, *upper, &rest, &one, corner + stop, &m);
  }
}

/* `factors` gets each front's pivot columns from its start on, and its pivot rows from its end back,
 * so that both sweeps of a solve read it forwards. What the elimination adds to the kept rows goes into `update`. */
void factorise(double *factors, double *front, double *stack, double *update, const Fronts *f, const Pattern *a,
               const double *values, const double *transposed, Gemm *gemm)
{
  int *position = integers(a->size), *local = integers(a->size), *targets = integers(a->size);
  int *waiting = integers(f->n_fronts), depth = 0;
  double *upper = factors + f->factor_size;
  for (int p = 0; p < a->size; p++) position[f->order[p]] = p;
  for (int s = 0; s < f->n_fronts; s++) {
    const int64_t m = row_count(f, s), pivots = pivot_count(f, s), rest = m - pivots;
    memset(front, 0, m * m * sizeof(double));
    for (int i = 0; i < m; i++) local[f->rows[f->row_begin[s] + i]] = i;
    for (int i = 0, p = f->first_pivot[s]; i < pivots; i++, p++)
      for (int k = a->row_begin[f->order[p]]; k < a->row_begin[f->order[p] + 1]; k++) {
        const int q = position[a->columns[k]];
        if (q >= p) front[local[q] * m + i] = values[k], front[i * m + local[q]] = transposed[k];
      }
    for (int c = 0; c < f->n_children[s]; c++) {
      const int child = waiting[--depth];
      const int64_t size = rest_count(f, child);
      stack -= size * size;
      for (int i = 0; i < size; i++) targets[i] = local[rest_rows(f, child)[i]];
      for (int j = 0; j < size; j++)
        for (int i = 0; i < size; i++) front[targets[j] * m + targets[i]] += stack[j * size + i];
    }
    eliminate(front, m, pivots, gemm);
    memcpy(factors, front, m * pivots * sizeof(double));
    factors += m * pivots, upper -= m * pivots;
    for (int j = 0; j < m; j++)
      for (int i = 0; i < pivots; i++) upper[(pivots - 1 - i) * m + j] = front[j * m + i];
    for (int j = pivots; j < m; j++, stack += rest) memcpy(stack, front + j * m + pivots, rest * sizeof(double));
    if (rest) waiting[depth++] = s;
  }
  for (const int64_t first = f->first_pivot[f->n_fronts], kept = f->size - first; depth--;) {
    const int64_t size = rest_count(f, waiting[depth]);
    const int *rows = rest_rows(f, waiting[depth]);
    stack -= size * size;
    for (int j = 0; j < size; j++)
      for (int i = 0; i < size; i++) update[(rows[i] - first) * kept + rows[j] - first] += stack[j * size + i];
  }
  free(position), free(local), free(targets), free(waiting);
}
