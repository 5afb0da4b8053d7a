/* Moments of the parts into which a polynomial cuts a simplex, by reducing the dimension step by step.
 *
 * After R. Saye, SIAM J. Sci. Comput. 37 (2015), with simplices for boxes. A simplex is a bundle of lines
 * parallel to one of its edges, over a base of one dimension less. Along each line the roots are found
 * exactly. The integral along a line varies smoothly over the base, except where the interface crosses the
 * face at either end of the lines, so the base is integrated in the same way with these two faces' level sets.
 *
 * The edge must be one along which the level sets are monotone. A simplex without one is bisected, and in
 * the end its pieces are cut by a plane.
 *
 * Expects planar_cut.h, bernstein.h, the Gauss rules `line` and `gauss` on (0, 1), and, for the
 * dimensions D from 2 to DIM, `lattice_D`, `values_to_bernstein_D` and `steps_D` (see kernel_code.py).
 */
#define MAX_FACES (1 << (DIM - 1))
/* A derivative may vary by this factor along a good edge. */
#define STEADINESS 0.4
/* For each dimension, which halves the diameter. */
#define MAX_BISECTIONS (DIM == 2 ? 6 : 4)

typedef struct { Point corner[N_VERTICES]; } Simplex;

typedef struct {
  Sums *sums;
  const Metric *metric;
  Polynomial phi;
} Cell;

/* A region of integration, as the faces of the cell over it on which φ may change sign. */
typedef struct Level {
  int dimension, n_faces;
  Simplex faces[MAX_FACES];
  /* The lines that this region is the base of run from the vertex `from` to the vertex `to` of `above`. */
  const struct Level *above;
  int from, to;
  /* This region within that base, in the base's barycentric coordinates. */
  Simplex within;
  double fraction;
} Level;

static inline Point combine(const Simplex *simplex, const double *weights, int dimension)
{
  Point point = {{0.0}};
  for (int c = 0; c <= dimension; c++)
    for (int i = 0; i < N_VERTICES; i++) point.lambda[i] += weights[c] * simplex->corner[c].lambda[i];
  return point;
}

static void integrate_line(const Cell *cell, const Level *level, const Point *start, const Point *end, double weight);

/* A quadrature point of `level` stands for a line of the level above. */
static void add_line_above(const Cell *cell, const Level *level, const Point *point, double weight)
{
  const Point base = combine(&level->within, point->lambda, level->dimension);
  Point start = {{0.0}};
  for (int c = 0; c <= level->dimension; c++) start.lambda[c + (c >= level->to)] = base.lambda[c];
  Point end = start;
  const double length = end.lambda[level->to] = start.lambda[level->from];
  end.lambda[level->from] = 0.0;
  integrate_line(cell, level->above, &start, &end, weight * level->above->dimension * length * level->fraction);
}

static void integrate_cell_line(const Cell *cell, const Point *start, const Point *end, double weight)
{
  double breaks[ORDER + 2] = {0.0};
  int is_negative;
  const int count = find_roots(breaks + 1, &is_negative, &cell->phi, start, end);
  breaks[count + 1] = 1.0;
  for (int k = 0; k <= count; k++, is_negative = !is_negative) {
    const double length = breaks[k + 1] - breaks[k];
    /* The positive side is found from the whole, which halves the work. */
    for (int q = 0; q < N_LINE && is_negative; q++) {
      const Point point = between(start, end, breaks[k] + length * line_points[q]);
      add_point(cell->sums + NEGATIVE, &point, weight * length * line_weights[q]);
    }
    if (k == count) break;
    const Point root = between(start, end, breaks[k + 1]);
    double derivatives[N_VERTICES], slope = 0.0;
    differentiate(derivatives, &cell->phi, &root);
    for (int i = 0; i < N_VERTICES; i++) slope += derivatives[i] * (end->lambda[i] - start->lambda[i]);
    if (slope != 0.0) add_point(cell->sums + INTERFACE, &root, weight * gradient_norm(derivatives, cell->metric) / fabs(slope));
  }
}

/* `start` and `end` are in the barycentric coordinates of `level`. */
static void integrate_line(const Cell *cell, const Level *level, const Point *start, const Point *end, double weight)
{
  double breaks[MAX_FACES * ORDER + 2] = {0.0};
  int count = 1, is_negative;
  for (int f = 0; f < level->n_faces; f++) {
    const Point from = combine(level->faces + f, start->lambda, level->dimension);
    const Point to = combine(level->faces + f, end->lambda, level->dimension);
    if (!level->above) return integrate_cell_line(cell, &from, &to, weight * level->fraction);
    count += find_roots(breaks + count, &is_negative, &cell->phi, &from, &to);
  }
  for (int i = 2; i < count; i++)
    for (int j = i; breaks[j - 1] > breaks[j]; j--) {
      const double larger = breaks[j - 1];
      breaks[j - 1] = breaks[j], breaks[j] = larger;
    }
  breaks[count] = 1.0;
  for (int k = 0; k < count; k++) {
    const double length = breaks[k + 1] - breaks[k];
    for (int q = 0; q < N_GAUSS && length > 1e-15; q++) {
      const Point point = between(start, end, breaks[k] + length * gauss_points[q]);
      add_line_above(cell, level, &point, weight * length * gauss_weights[q]);
    }
  }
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
static int examine(double quality[N_VERTICES][N_VERTICES], double rise[N_VERTICES][N_VERTICES], const Cell *cell,
                   const Simplex *face, int dimension)
{
  const int count = BY_DIMENSION(N_LATTICE);
  double values[N_LEVEL_SET], bernstein[N_LEVEL_SET] = {0.0};
  for (int i = 0; i < count; i++) {
    const Point point = combine(face, BY_DIMENSION(lattice, [i]), dimension);
    values[i] = evaluate(&cell->phi, &point);
  }
  int n_negative = 0;
  for (int m = 0; m < count; m++) {
    for (int i = 0; i < count; i++) bernstein[m] += BY_DIMENSION(values_to_bernstein, [m][i]) * values[i];
    n_negative += bernstein[m] < 0.0;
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
      quality[to][from] = fmin(quality[to][from], rise[to][from] / (fmax(most, -least) + 1e-300));
    }
  return 0;
}

static void integrate(const Cell *cell, Level *level, int bisections);

static void bisect(const Cell *cell, const Level *level, int bisections)
{
  /* The longest edge in space, so that the pieces do not depend on how the vertices are numbered. */
  int one = 0, other = 1;
  double longest = 0.0;
  for (int i = 1; i <= level->dimension; i++)
    for (int j = 0; j < i; j++) {
      const double length = edge_length(level->faces[0].corner + i, level->faces[0].corner + j, cell->metric);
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

static void add_planar_piece(const Cell *cell, const Level *level)
{
  Piece piece;
  double derivatives[N_VERTICES];
  for (int c = 0; c < N_VERTICES; c++) piece.corner[c] = level->faces[0].corner[c], piece.value[c] = evaluate(&cell->phi, piece.corner + c);
  /* The piece's own metric gives the slope of the plane. */
  double coordinates[N_VERTICES * SPACE_DIM] = {0.0};
  for (int c = 0; c < N_VERTICES; c++) {
    derivatives[c] = piece.value[c];
    for (int i = 0; i < N_VERTICES; i++)
      for (int k = 0; k < SPACE_DIM; k++) coordinates[c * SPACE_DIM + k] += piece.corner[c].lambda[i] * cell->metric->coordinates[i * SPACE_DIM + k];
  }
  const Metric metric = simplex_metric(coordinates);
  cut_planar(cell->sums, &piece, level->fraction, gradient_norm(derivatives, &metric));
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
    if (!examine(quality, rise, cell, level->faces + f, dimension)) level->faces[n_crossed++] = level->faces[f];
  if (!level->above && !n_crossed) return add_planar_piece(cell, level);
  level->n_faces = n_crossed;

  Level base = {dimension - 1, 2 * n_crossed, .above = level, .fraction = 1.0};
  for (int to = 1; to <= dimension; to++)
    for (int from = 0; from < to; from++) {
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
      base.faces[2 * f].corner[c] = level->faces[f].corner[vertex];
      base.faces[2 * f + 1].corner[c] = level->faces[f].corner[vertex == base.from ? base.to : vertex];
    }
  }
  integrate(cell, &base, 0);
#endif
}

/* `values` are the level set's at its Lagrange nodes. */
static void cut_moments(Sums sums[N_PARTS], const double *values, const Metric *metric)
{
  const Cell cell = {sums, metric, interpolate(values)};
  Level level = {DIM, 1, .fraction = 1.0};
  Piece whole = {{{{0.0}}}, {0.0}};
  for (int c = 0; c < N_VERTICES; c++) whole.corner[c].lambda[c] = level.faces[0].corner[c].lambda[c] = 1.0;
  integrate(&cell, &level, 0);
  add_waiting(sums + NEGATIVE), add_waiting(sums + POSITIVE);
  for (int m = 0; m < N_MOMENTS; m++) sums[POSITIVE].moments[m] = -sums[NEGATIVE].moments[m];
  add_volume(sums + POSITIVE, &whole, 1.0);
}
