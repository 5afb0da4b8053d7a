/* Moments of the parts into which a linear function cuts a simplex. Zero counts as positive.
 *
 * Expects moments.h, and simplex rules with weights that sum to one: `volume_points`, `volume_weights`
 * (N_VOLUME of them) and `surface_points`, `surface_weights` (N_SURFACE).
 */

typedef struct {
  Point corner[N_VERTICES];
  double value[N_VERTICES];
} Piece;

static void add_volume(Sums *sums, const Piece *piece, double fraction)
{
  for (int q = 0; q < N_VOLUME; q++) {
    Point point = {{0.0}};
    for (int c = 0; c < N_VERTICES; c++)
      for (int i = 0; i < N_VERTICES; i++) point.lambda[i] += volume_points[q][c] * piece->corner[c].lambda[i];
    add_point(sums, &point, fraction * volume_weights[q]);
  }
}

/* The face opposite `apex`. Its measure is DIM times the piece's, over the apex's height. */
static void add_face(Sums *sums, const Piece *piece, int apex, double fraction, double slope)
{
  const double measure = DIM * fraction * slope / -piece->value[apex];
  for (int q = 0; q < N_SURFACE; q++) {
    Point point = {{0.0}};
    for (int c = 0; c < DIM; c++)
      for (int i = 0; i < N_VERTICES; i++)
        point.lambda[i] += surface_points[q][c] * piece->corner[c + (c >= apex)].lambda[i];
    add_point(sums, &point, measure * surface_weights[q]);
  }
}

/* Splits `piece` at the root on an edge that changes sign, until no edge does. Each split scales the
 * measure by a known factor, so slivers keep their relative accuracy. `slope` is the length of the
 * function's gradient. */
static void cut_planar(Sums sums[N_PARTS], const Piece *piece, double fraction, double slope)
{
  int negative = -1, positive = -1, n_negative = 0;
  for (int c = 0; c < N_VERTICES; c++) {
    if (piece->value[c] < 0.0) negative = c, n_negative++;
    if (piece->value[c] > 0.0) positive = c;
  }
  if (negative < 0 || positive < 0) {
    add_volume(sums + (negative < 0 ? POSITIVE : NEGATIVE), piece, fraction);
    /* Only the negative side adds the interface, so a mesh facet that lies on it counts once. */
    if (n_negative == 1) add_face(sums + INTERFACE, piece, negative, fraction, slope);
    return;
  }
  const double rise = piece->value[positive] - piece->value[negative];
  const double below = -piece->value[negative] / rise, above = piece->value[positive] / rise;
  Point root;
  for (int i = 0; i < N_VERTICES; i++)
    root.lambda[i] = above * piece->corner[negative].lambda[i] + below * piece->corner[positive].lambda[i];

  Piece half = *piece;
  half.corner[positive] = root, half.value[positive] = 0.0;
  cut_planar(sums, &half, fraction * below, slope);
  half = *piece;
  half.corner[negative] = root, half.value[negative] = 0.0;
  cut_planar(sums, &half, fraction * above, slope);
}

#if N_LEVEL_SET == N_VERTICES
/* `values` are the function's at the vertices. */
static void cut_moments(Sums sums[N_PARTS], const double *values, const Metric *metric)
{
  Piece whole = {{{{0.0}}}, {0.0}};
  double largest = 0.0;
  for (int c = 0; c < N_VERTICES; c++) largest = fmax(largest, fabs(values[c]));
  for (int c = 0; c < N_VERTICES; c++) {
    whole.corner[c].lambda[c] = 1.0;
    whole.value[c] = largest > 0.0 ? values[c] / largest : 0.0;
  }
  cut_planar(sums, &whole, 1.0, gradient_norm(whole.value, metric));
}
#endif
