/* Moments of the parts into which polynomials cut a simplex, by reducing the dimension step by step.
 *
 * After R. Saye, SIAM J. Sci. Comput. 37 (2015), with simplices for boxes. A simplex is a bundle of lines
 * parallel to one of its edges, over a base of one dimension less. Along each line the roots are found
 * exactly. The integral along a line varies smoothly over the base, except where the interface crosses the
 * face at either end of the lines, so the base is integrated in the same way with these two faces' level sets.
 *
 * The edge must be one along which the level sets are monotone. A simplex without one is bisected, and in
 * the end its pieces are cut by a plane.
 *
 * Expects levels.h, crossings.h, the Gauss rules `line` and `gauss` on (0, 1), and, for the
 * dimensions D from 2 to DIM, `lattice_D`, `values_to_bernstein_D` and `steps_D` (see kernel_code.py).
 */
/* A derivative may vary by this factor along a good edge. */
#define STEADINESS 0.4
/* Along an edge with less than this share of its size, a level set is as good as constant. */
#define LEAST_RISE 1e-3
/* For each dimension, which halves the diameter. */
#define MAX_BISECTIONS (DIM == 2 ? 6 : 4)

static void integrate_line(const Cell *cell, const Level *level, const Point *start, const Point *end, Number weight);

static void add_line_above(const Cell *cell, const Level *level, const Point *point, Number weight)
{
  const Point start = along_line(level, point, 0.0), end = along_line(level, point, 1.0);
  integrate_line(cell, level->above, &start, &end, weight * level->above->dimension * start.lambda[level->from] * level->fraction);
}

/* Sorts `breaks` from the second on, and their `labels` if there are any. Equal ones keep their order. */
static inline void sort_breaks(Number *breaks, int *labels, int count)
{
  for (int i = 2; i < count; i++)
    for (int j = i; RE(breaks[j - 1]) > RE(breaks[j]); j--) {
      const Number larger = breaks[j - 1];
      breaks[j - 1] = breaks[j], breaks[j] = larger;
      if (!labels) continue;
      const int label = labels[j - 1];
      labels[j - 1] = labels[j], labels[j] = label;
    }
}

static void add_root(Sums *sums, const Cell *cell, int cut, const Point *start, const Point *end, Number place, Number weight)
{
  const Point root = between(start, end, place);
  Number derivatives[N_VERTICES], slope = 0.0;
  differentiate(derivatives, cell->phi + cut, &root);
  for (int i = 0; i < N_VERTICES; i++) slope += derivatives[i] * (end->lambda[i] - start->lambda[i]);
  if (RE(slope) != 0.0) add_point(sums, &root, weight * gradient_norm(derivatives, &cell->metric) / (RE(slope) < 0.0 ? -slope : slope));
}

static void integrate_cell_line(const Cell *cell, const Piece *piece, const Point *start, const Point *end, Number weight)
{
  Number breaks[MAX_CUTS * ORDER + 2];
  int cuts[MAX_CUTS * ORDER + 2], count = 1, signs = piece->signs, is_negative;
  for (int cut = N_PLANAR(cell); cut < N_CUTS(cell); cut++) {
    for (int roots = find_roots(breaks + count, &is_negative, cell->phi + cut, start, end); roots; roots--) cuts[count++] = cut;
    signs |= !is_negative << cut;
  }
  breaks[0] = 0.0, breaks[count] = 1.0;
  if (MAX_CUTS > 1) sort_breaks(breaks, cuts, count);
  for (int k = 1; k <= count; k++) {
    const Number length = breaks[k] - breaks[k - 1];
    Sums *sums = sums_for(cell, piece->surface, signs);
    for (int q = 0; sums && q < N_LINE; q++) {
      const Point point = between(start, end, breaks[k - 1] + length * line_points[q]);
      add_point(sums, &point, weight * length * line_weights[q]);
    }
    if (k == count) break;
    sums = piece->surface == NO_CUT ? sums_for(cell, cuts[k], signs) : 0;
    if (sums) add_root(sums, cell, cuts[k], start, end, breaks[k], weight);
    signs ^= 1 << cuts[k];
  }
}

/* `start` and `end` are in the barycentric coordinates of `level`. */
static void integrate_line(const Cell *cell, const Level *level, const Point *start, const Point *end, Number weight)
{
  Number breaks[MAX_FACES * ORDER + MAX_CROSSINGS + 2];
  int count = 1, is_negative;
  for (int f = 0; f < level->n_faces; f++) {
    const Point from = combine(level->faces + f, start->lambda, level->dimension);
    const Point to = combine(level->faces + f, end->lambda, level->dimension);
    if (!level->above) return integrate_cell_line(cell, level->piece, &from, &to, weight * level->fraction);
    count += find_roots(breaks + count, &is_negative, cell->phi + level->cuts[f], &from, &to);
  }
  count += find_crossings(breaks + count, cell, level, start, end);
  breaks[0] = 0.0, breaks[count] = 1.0;
  sort_breaks(breaks, 0, count);
  for (int k = 0; k < count; k++) {
    const Number length = breaks[k + 1] - breaks[k];
    /* An interval without length may be about to gain some. */
    for (int q = 0; q < N_GAUSS && (IS_DERIVATIVE || RE(length) > 1e-15); q++) {
      const Point point = between(start, end, breaks[k] + length * gauss_points[q]);
      add_line_above(cell, level, &point, weight * length * gauss_weights[q]);
    }
  }
}

/* Cuts by the planes through the level sets' values at the corners. */
static void add_planar_piece(const Cell *cell, const Level *level)
{
  Piece piece = *level->piece;
  piece.measure = level->fraction;
  Number coordinates[N_VERTICES * SPACE_DIM] = {0.0};
  for (int c = 0; c <= level->dimension; c++) {
    piece.corner[c] = level->faces[0].corner[c];
    for (int cut = N_PLANAR(cell); cut < N_CUTS(cell); cut++) piece.value[cut][c] = evaluate(cell->phi + cut, piece.corner + c);
    for (int i = 0; i < N_VERTICES; i++)
      for (int k = 0; k < SPACE_DIM; k++) coordinates[c * SPACE_DIM + k] += piece.corner[c].lambda[i] * cell->metric.coordinates[i * SPACE_DIM + k];
  }
  if (piece.surface == NO_CUT) {
    /* The piece's own metric gives the slopes of the planes. */
    const Metric metric = simplex_metric(coordinates);
    for (int cut = N_PLANAR(cell); cut < N_CUTS(cell); cut++) piece.slope[cut] = gradient_norm(piece.value[cut], &metric);
  }
  cut_planar(cell, &piece, N_PLANAR(cell));
}

#if DIM > 1
#if DIM == 2
#define BY_DIMENSION(TABLE, ...) TABLE##_2 __VA_ARGS__
#else
#define BY_DIMENSION(TABLE, ...) (dimension == 2 ? TABLE##_2 __VA_ARGS__ : TABLE##_3 __VA_ARGS__)
#endif

/* Bernstein coefficients bound a polynomial, and their differences its derivatives. Returns their common
 * sign, or zero. If there is none, lowers each edge's `quality` to the ratio of the least to the largest
 * derivative along it, and sets its `rise` to the least. */
static int examine(double quality[N_VERTICES][N_VERTICES], double rise[N_VERTICES][N_VERTICES], const Polynomial *phi,
                   const Simplex *face, int dimension)
{
  const int count = BY_DIMENSION(N_LATTICE);
  double values[N_LEVEL_SET], bernstein[N_LEVEL_SET] = {0.0};
  for (int i = 0; i < count; i++) {
    Number place[N_VERTICES];
    for (int c = 0; c <= dimension; c++) place[c] = BY_DIMENSION(lattice, [i][c]);
    const Point point = combine(face, place, dimension);
    values[i] = RE(evaluate(phi, &point));
  }
  int n_negative = 0;
  double size = 0.0;
  for (int m = 0; m < count; m++) {
    for (int i = 0; i < count; i++) bernstein[m] += BY_DIMENSION(values_to_bernstein, [m][i]) * values[i];
    n_negative += bernstein[m] < 0.0, size = fmax(size, fabs(bernstein[m]));
  }
  if (n_negative == 0 || n_negative == count) return n_negative ? -1 : 1;

  for (int to = 1; to <= dimension; to++)
    for (int from = 0; from < to; from++) {
      double least = 1e300, most = -1e300;
      for (int k = 0; k < BY_DIMENSION(N_STEPS); k++) {
        const int *step = BY_DIMENSION(steps, [k]);
        const double difference = bernstein[step[to]] - bernstein[step[from]];
        least = fmin(least, difference), most = fmax(most, difference);
      }
      rise[to][from] = most < 0.0 ? -most : least;
      /* Lines that are parallel to a zero set are the worst: their integrals jump where they pass it. */
      const double steepest = fmax(most, -least);
      quality[to][from] = fmin(quality[to][from], steepest > LEAST_RISE * size ? rise[to][from] / steepest : -1.0);
    }
  return 0;
}

static void integrate(const Cell *cell, Level *level, int bisections);

static void bisect(const Cell *cell, const Level *level, int bisections)
{
  /* The longest edge in space, so that the pieces do not depend on how the vertices are numbered. */
  const Simplex *shape = level->n_faces ? level->faces : &level->within;
  int one = 0, other = 1;
  double longest = 0.0;
  for (int i = 1; i <= level->dimension; i++)
    for (int j = 0; j < i; j++) {
      const double length = edge_length(shape->corner + i, shape->corner + j, &cell->metric);
      if (length > longest) longest = length, one = j, other = i;
    }
  for (int side = 0; side < 2; side++) {
    Level half = *level;
    for (int f = 0; f <= level->n_faces; f++) {
      Point *corner = f < level->n_faces ? half.faces[f].corner : half.within.corner;
      corner[side ? one : other] = between(corner + one, corner + other, 0.5);
    }
    half.fraction /= 2;
    integrate(cell, &half, bisections + 1);
  }
}
#endif

static void integrate(const Cell *cell, Level *level, int bisections)
{
  const int dimension = level->dimension;
  if (dimension == 1) return integrate_line(cell, level, &(Point){{1.0, 0.0}}, &(Point){{0.0, 1.0}}, 1.0);
#if DIM > 1
  double quality[N_VERTICES][N_VERTICES], rise[N_VERTICES][N_VERTICES] = {{0.0}}, best = -1e300;
  for (int i = 0; i < N_VERTICES * N_VERTICES; i++) quality[i / N_VERTICES][i % N_VERTICES] = 1.0;
  int n_crossed = 0;
  for (int f = 0; f < level->n_faces; f++)
    if (!examine(quality, rise, cell->phi + level->cuts[f], level->faces + f, dimension))
      level->cuts[n_crossed] = level->cuts[f], level->faces[n_crossed++] = level->faces[f];
  if (!level->above && !n_crossed) return add_planar_piece(cell, level);
  level->n_faces = n_crossed;

  Level base = {dimension - 1, 2 * n_crossed, .above = level, .fraction = 1.0};
  for (int to = 1; to <= dimension; to++)
    for (int from = 0; from < to; from++) {
      quality[to][from] = fmin(quality[to][from], crossing_steadiness(cell, level, from, to));
      /* Among the steady edges, the one that φ rises most along keeps the roots far from turning points. */
      const double score = quality[to][from] < STEADINESS ? quality[to][from] - 1 : quality[to][from] * fabs(rise[to][from]);
      if (score > best) best = score, base.from = from, base.to = to;
    }
  if (best < 0.0 && bisections < dimension * MAX_BISECTIONS) return bisect(cell, level, bisections);
  if (best <= -1.0 && !level->above) return add_planar_piece(cell, level);

  for (int c = 0; c < dimension; c++) {
    const int vertex = c + (c >= base.to);
    base.within.corner[c].lambda[c] = 1.0;
    for (int f = 0; f < n_crossed; f++) {
      base.cuts[2 * f] = base.cuts[2 * f + 1] = level->cuts[f];
      base.faces[2 * f].corner[c] = level->faces[f].corner[vertex];
      base.faces[2 * f + 1].corner[c] = level->faces[f].corner[vertex == base.from ? base.to : vertex];
    }
  }
  integrate(cell, &base, 0);
#endif
}

static void cut_curved(const Cell *cell, const Piece *piece)
{
  Level level = {dimension_of(piece), N_CUTS(cell) - N_PLANAR(cell), .fraction = piece->measure, .piece = piece};
  for (int f = 0; f < level.n_faces; f++) {
    level.cuts[f] = N_PLANAR(cell) + f;
    for (int c = 0; c < N_VERTICES; c++) level.faces[f].corner[c] = piece->corner[c];
  }
  if (level.dimension == 0) add_planar_piece(cell, &level);
  else integrate(cell, &level, 0);
}
