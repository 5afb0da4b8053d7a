/* Where two or three curved interfaces meet. The integral along a line has a kink there, so the base needs a break.
 *
 * A break too many does no harm. Expects levels.h and bernstein.h.
 */
#define PAIRS(n) ((n) * ((n) - 1) / 2)
#define MAX_CROSSINGS (4 * PAIRS(MAX_CUTS) + PAIRS(MAX_CUTS) * (MAX_CUTS - 2) / 3)
/* What meets at a smaller angle is parallel. */
#define LEAST_ANGLE 1e-7

#if MAX_CUTS > 1 && DIM > 1
/* Like `along_line`, in the cell's coordinates, for the level under the top one. */
static Point in_cell(const Level *level, Point point, double share)
{
  point = along_line(level, &point, share);
  return combine(level->above->faces, point.lambda, level->above->dimension);
}

static Point difference(Point to, Point from)
{
  for (int i = 0; i < N_VERTICES; i++) to.lambda[i] -= from.lambda[i];
  return to;
}

static Number slope_along(const Polynomial *phi, const Point *point, const Point *direction)
{
  Number derivatives[N_VERTICES], slope = 0.0;
  differentiate(derivatives, phi, point);
  for (int i = 0; i < N_VERTICES; i++) slope += derivatives[i] * direction->lambda[i];
  return slope;
}

static inline Number cofactor(Number matrix[3][3], int i, int j)
{
  return matrix[(i + 1) % 3][(j + 1) % 3] * matrix[(i + 2) % 3][(j + 2) % 3]
       - matrix[(i + 1) % 3][(j + 2) % 3] * matrix[(i + 2) % 3][(j + 1) % 3];
}

/* Fills `matrix` with the slopes of `count` level sets along as many directions. Returns its determinant,
 * or zero if it is nearly singular. */
static Number jacobian(Number matrix[3][3], const Cell *cell, const int *cuts, int count, const Point *point, const Point *directions)
{
  Number determinant = 0.0;
  double size = 1.0;
  for (int i = 0; i < 3; i++) {
    for (int j = 0; j < 3; j++) matrix[i][j] = i < count && j < count ? slope_along(cell->phi + cuts[i], point, directions + j) : i == j;
    size *= fabs(RE(matrix[i][0])) + fabs(RE(matrix[i][1])) + fabs(RE(matrix[i][2]));
  }
  for (int j = 0; j < 3; j++) determinant += matrix[0][j] * cofactor(matrix, 0, j);
  return fabs(RE(determinant)) > LEAST_ANGLE * size ? determinant : 0.0;
}

/* Newton's method for a common zero of `count` level sets, from the middle of a line, which is the first of the
 * `directions`. Returns whether there is one, and its place along the line. */
static int find_common_zero(Number *place, const Cell *cell, const int *cuts, int count, Point point, const Point *directions)
{
  Number steps[3] = {0.0};
  for (int iteration = 0; iteration < 30; iteration++) {
    Number matrix[3][3], values[3] = {0.0};
    const Number determinant = jacobian(matrix, cell, cuts, count, &point, directions);
    if (RE(determinant) == 0.0) return 0;
    for (int i = 0; i < count; i++) values[i] = evaluate(cell->phi + cuts[i], &point);
    double change = 0.0, distance = 0.0;
    for (int j = 0; j < count; j++) {
      Number step = 0.0;
      for (int i = 0; i < count; i++) step -= cofactor(matrix, i, j) * values[i] / determinant;
      for (int i = 0; i < N_VERTICES; i++) point.lambda[i] += step * directions[j].lambda[i];
      steps[j] += step, change = fmax(change, fabs(RE(step))), distance = fmax(distance, fabs(RE(steps[j])));
    }
    *place = 0.5 + steps[0];
    /* No line is more than twice as long as the middle one, and none of those lines' lines more than four times. */
    if (change < 1e-10) return fabs(RE(steps[0])) < 0.5 && distance < 3.0;
    if (distance > 1e3) return 0;
  }
  return 0;
}

/* Of each two level sets of `top`, in the plane through the line from `start` to `end` that `across` spans. */
static int find_pairs(Number *breaks, const Cell *cell, const Level *top, Point start, Point end, Point across)
{
  const Point directions[2] = {difference(end, start), across}, middle = between(&start, &end, 0.5);
  int count = 0;
  for (int a = 1; a < top->n_faces; a++)
    for (int b = 0; b < a; b++) count += find_common_zero(breaks + count, cell, (int[]){top->cuts[a], top->cuts[b]}, 2, middle, directions);
  return count;
}

/* Above a line of the level under the top one. */
static int find_pairs_above(Number *breaks, const Cell *cell, const Level *level, Point start, Point end)
{
  const Point middle = between(&start, &end, 0.5), upwards = difference(in_cell(level, middle, 1.0), in_cell(level, middle, 0.0));
  return find_pairs(breaks, cell, level->above, in_cell(level, start, 0.5), in_cell(level, end, 0.5), upwards);
}

/* The breaks on a line of `level`. Returns their number. */
static int find_crossings(Number *breaks, const Cell *cell, const Level *level, const Point *start, const Point *end)
{
  const Level *base = level->above, *top = base->above;
  if (!top) return base->n_faces > 1 ? find_pairs_above(breaks, cell, level, *start, *end) : 0;
  if (top->n_faces < 2) return 0;

  /* In 3D two interfaces meet in a curve. It ends on a side wall of the bundle, on its floor or roof, or on a third. */
  const Point middle = between(start, end, 0.5), first = along_line(level, start, 0.5), last = along_line(level, end, 0.5);
  const Point near = along_line(level, &middle, 0.0), far = along_line(level, &middle, 1.0), centre = between(&near, &far, 0.5);
  int count = 0;
  for (int side = 0; side < 2; side++) {
    count += find_pairs_above(breaks + count, cell, base, along_line(level, start, side), along_line(level, end, side));
    count += find_pairs(breaks + count, cell, top, in_cell(base, first, side), in_cell(base, last, side),
                        difference(in_cell(base, far, side), in_cell(base, near, side)));
  }
  const Point directions[3] = {difference(in_cell(base, last, 0.5), in_cell(base, first, 0.5)),
                               difference(in_cell(base, far, 0.5), in_cell(base, near, 0.5)),
                               difference(in_cell(base, centre, 1.0), in_cell(base, centre, 0.0))};
  for (int a = 2; a < top->n_faces; a++)
    for (int b = 1; b < a; b++)
      for (int c = 0; c < b; c++)
        count += find_common_zero(breaks + count, cell, (int[]){top->cuts[a], top->cuts[b], top->cuts[c]}, 3, in_cell(base, centre, 0.5), directions);
  return count;
}

/* Over all pairs of level sets, the ratio of the least to the largest of their Jacobians at `points`. Where it is
 * near one, a plane with these two `directions` holds one crossing of a pair at most. A third direction, out of
 * that plane, tells a pair that coincides from one that meets along the plane. */
static double pair_steadiness(const Cell *cell, const Level *top, const Point *points, int n_points, const Point *directions)
{
  double steadiness = 1.0;
  for (int a = 1; a < top->n_faces; a++)
    for (int b = 0; b < a; b++) {
      double least = 1e300, most = -1e300;
      const int pair[2] = {top->cuts[a], top->cuts[b]};
      Number matrix[3][3];
      for (int p = 0; p < n_points; p++) {
        const double determinant = RE(jacobian(matrix, cell, pair, 2, points + p, directions));
        least = fmin(least, determinant), most = fmax(most, determinant);
      }
      if (least != 0.0 || most != 0.0) steadiness = fmin(steadiness, (most < 0.0 ? -most : least) / fmax(most, -least));
      else if (RE(jacobian(matrix, cell, pair, 2, points, directions + 1)) != 0.0) return -1.0;
    }
  return steadiness;
}

/* The same for lines along an edge of `level`. */
static double crossing_steadiness(const Cell *cell, const Level *level, int from, int to)
{
  const Level *top = level->above ? level->above : level;
  if (level->dimension != 2 || top->n_faces < 2) return 1.0;
  const Point *corner = top->faces[0].corner;
  const Point edge = difference(corner[1], corner[0]);
  if (level == top) return pair_steadiness(cell, top, corner, 3, (Point[]){edge, difference(corner[2], corner[0]), edge});
  Point prism[6];
  for (int p = 0; p < 6; p++) {
    Point vertex = {{0.0}};
    vertex.lambda[p % 3] = 1.0, prism[p] = in_cell(level, vertex, p / 3);
  }
  const Point directions[3] = {difference(prism[to], prism[from]), difference(corner[level->to], corner[level->from]),
                               difference(prism[3 - to - from], prism[from])};
  return pair_steadiness(cell, top, prism, 6, directions);
}
#else
static inline int find_crossings(Number *breaks, const Cell *cell, const Level *level, const Point *start, const Point *end) { return 0; }
static inline double crossing_steadiness(const Cell *cell, const Level *level, int from, int to) { return 1.0; }
#endif
