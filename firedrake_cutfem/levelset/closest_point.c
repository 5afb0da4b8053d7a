/* Closest points on the zero sets of polynomials. Expects polynomials.c; see closest_point.py. */
#include <math.h>

#define NEWTON_STEPS 5
#define LEAST_SHARE 0.7
/* In cell diameters. No point of a planar cut is further from a seed. */
#define SEED_REACH (1.0 / 3)

static inline double dot(const double *left, const double *right)
{
  double sum = 0.0;
  EACH(k) sum += left[k] * right[k];
  return sum;
}

static inline double separation(const double *one, const double *other)
{
  double offset[DIM];
  EACH(k) offset[k] = one[k] - other[k];
  return sqrt(dot(offset, offset));
}

/* Moves `point` by `step`, but at most by `limit`. Returns the length of the whole step. */
static inline double move(double *point, const double *step, double limit)
{
  const double length = sqrt(dot(step, step));
  EACH(k) point[k] += step[k] * limit / fmax(length, limit);
  return length;
}

/* Moves points along the gradient onto the zero sets, and leaves them alone where no root is near. */
void project(int count, const Polynomial *phi, double (*points)[DIM])
{
  for (int p = 0; p < count; p++, phi++) {
    double moved[DIM], step[DIM], length = 0.0;
    EACH(k) moved[k] = points[p][k];
    for (int n = 0; n < NEWTON_STEPS; n++) {
      const Jet jet = evaluate(phi, moved);
      const double square = dot(jet.gradient, jet.gradient);
      EACH(k) step[k] = square > 1e-200 ? -jet.value * jet.gradient[k] / square : phi->size;
      length = move(moved, step, phi->size / 8);
    }
    if (length < 1e-6 * phi->size) EACH(k) points[p][k] = moved[k];
  }
}

/* Gaussian elimination with row pivoting. The last column holds the load, and then the solution. */
static inline void solve(double rows[DIM + 1][DIM + 2])
{
#pragma GCC unroll 4
  for (int k = 0; k <= DIM; k++) {
    for (int i = k + 1; i <= DIM; i++)
      if (fabs(rows[i][k]) > 2 * fabs(rows[k][k]))
        for (int j = k; j < DIM + 2; j++) {
          const double kept = rows[k][j];
          rows[k][j] = rows[i][j], rows[i][j] = kept;
        }
    const double factor = fabs(rows[k][k]) > 1e-30 ? 1 / rows[k][k] : 1e30;
    for (int j = k + 1; j < DIM + 2; j++) rows[k][j] *= factor;
    for (int i = 0; i <= DIM; i++)
      for (int j = k + 1; j < DIM + 2 && i != k; j++) rows[i][j] -= rows[i][k] * rows[k][j];
  }
}

/* Solves y - x + λ ∇φ(y) = 0, φ(y) = 0 for the closest point y, At a corner that fails, or finds a side's
 * continuation. The estimate is then the seed's distance, or nearby the point's old `value` over the slope,
 * and `closest` starts with a NaN. */
static double distance_from(const double *point, double value, const double *seed, const Polynomial *phi, double *closest)
{
  double length = phi->size, scaled = value;
  EACH(k) closest[k] = seed[k];
  for (int n = 0; n < NEWTON_STEPS && length > 1e-9 * phi->size; n++) {
    const Jet jet = evaluate(phi, closest);
    const double slope = sqrt(dot(jet.gradient, jet.gradient)) + 1e-100;
    if (n == 0) scaled = value / slope;
    double normal[DIM], offset[DIM], step[DIM], rows[DIM + 1][DIM + 2];
    EACH(k) normal[k] = jet.gradient[k] / slope, offset[k] = point[k] - closest[k];
    const double height = dot(offset, normal);
    /* The small diagonal keeps the system regular at a centre of curvature and where the gradient vanishes. */
    EACH(i) {
      EACH(j) rows[i][j] = (1 + 1e-9) * (i == j) + height / slope * jet.hessian[i][j];
      rows[i][DIM] = rows[DIM][i] = normal[i];
      rows[i][DIM + 1] = offset[i] - height * normal[i];
    }
    rows[DIM][DIM] = -1e-13, rows[DIM][DIM + 1] = -jet.value / slope;
    solve(rows);
    EACH(k) step[k] = fmin(fmax(rows[k][DIM + 1], -1e100), 1e100);
    length = move(closest, step, phi->size / 2);
  }
  const double distance = separation(point, closest), to_seed = separation(point, seed);
  const int is_trusted = length < 1e-5 * phi->size && separation(closest, seed) < 0.75 * phi->size && distance < to_seed + 0.1 * phi->size;
  /* Without the lower bound, a steep slope would shrink the value at every redistancing, down to a false body. */
  const double estimate = to_seed < phi->size ? fmin(to_seed, fmax(scaled, to_seed - SEED_REACH * phi->size)) : to_seed;
  if (is_trusted && distance > LEAST_SHARE * estimate) return distance;
  closest[0] = NAN;
  return estimate;
}

/* Each point from a seed of its own. */
void follow_seeds(int count, const Polynomial *phi, const double (*seeds)[DIM], const double (*points)[DIM],
                  const double *values, double *distances, double (*closest)[DIM])
{
  for (int p = 0; p < count; p++) distances[p] = distance_from(points[p], values[p], seeds[p], phi + p, closest[p]);
}

/* The seeds from `first` up to `last` lie in a box. So do those of its two halves, the first of which is next. */
typedef struct { double low[DIM], high[DIM]; int first, last, second_half; } Box;

static inline double square_to_box(const double *point, const Box *box)
{
  double gap[DIM];
  EACH(k) gap[k] = fmax(fmax(box->low[k] - point[k], point[k] - box->high[k]), 0.0);
  return dot(gap, gap);
}

/* Fills `boxes` from `index` on, and returns the next free one. */
static int enclose(Box *boxes, int index, int first, int last, const double (*seeds)[DIM])
{
  Box *box = boxes + index;
  box->first = first, box->last = last, box->second_half = 0;
  EACH(k) box->low[k] = box->high[k] = seeds[first][k];
  for (int s = first; s < last; s++) EACH(k) box->low[k] = fmin(box->low[k], seeds[s][k]), box->high[k] = fmax(box->high[k], seeds[s][k]);
  if (last - first <= 16) return index + 1;
  const int middle = first + (last - first) / 2;
  box->second_half = enclose(boxes, index + 1, first, middle, seeds);
  return enclose(boxes, box->second_half, middle, last, seeds);
}

static void search(const Box *boxes, int index, const double *point, const double (*seeds)[DIM], int *nearest, double *least)
{
  const Box *box = boxes + index;
  if (square_to_box(point, box) >= *least) return;
  if (box->second_half) {
    search(boxes, index + 1, point, seeds, nearest, least);
    search(boxes, box->second_half, point, seeds, nearest, least);
    return;
  }
  for (int s = box->first; s < box->last; s++) {
    double offset[DIM];
    EACH(k) offset[k] = point[k] - seeds[s][k];
    if (dot(offset, offset) < *least) *least = dot(offset, offset), *nearest = s;
  }
}

/* Sets the distances of the points that have a seed within `limit` of the point plus `shift`.
 * The seeds are in the order of a balanced k-d tree. `boxes` has room for one for each seed.
 * `values` are the level set's absolute values at the points. */
void find_distances(int n_seeds, const Polynomial *polynomials, const double (*seeds)[DIM], Box *boxes, int count,
                    const double (*points)[DIM], const double *values, double *distances, const double *shift, double limit)
{
  enclose(boxes, 0, 0, n_seeds, seeds);
  for (int p = 0, nearest = 0; p < count; p++) {
    double viewpoint[DIM], closest[DIM];
    EACH(k) viewpoint[k] = points[p][k] + shift[k];
    /* Nodes are numbered along the mesh, so the last one's seed is a good bound. */
    const double bound = fmin(separation(viewpoint, seeds[nearest]) * (1 + 1e-9) + 1e-100, limit);
    double least = bound * bound;
    int found = -1;
    search(boxes, 0, viewpoint, seeds, &found, &least);
    if (found >= 0) nearest = found, distances[p] = distance_from(points[p], values[p], seeds[found], polynomials + found, closest);
  }
}
