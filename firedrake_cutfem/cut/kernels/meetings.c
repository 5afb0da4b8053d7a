/* Moments of where two curved interfaces meet: points in a triangle, and curves in a tetrahedron.
 *
 * Newton's method finds the points. A curve is followed from where it enters through one face to where it leaves
 * through another. A simplex in which the interfaces turn too much for that is bisected. The level sets must be in
 * general position, so that no point lies exactly on an edge.
 *
 * Expects bernstein.h, MAX_CUTS, the Gauss rule `gauss`, and the lattices of curved_cut.h.
 */
#if DIM > 1
/* The least cosine between the gradients or the tangents within a simplex, and the least ratio of Jacobians. */
#define ALIGNED 0.9
#define STEADY 0.5
#define MAX_BISECTIONS 12
#define MAX_POINTS 32

typedef struct {
  Sums *sums;
  Polynomial phi[MAX_CUTS];
  /* The two cuts that meet, and for each set of signs of all cuts whether the piece counts. */
  int n_cuts;
  const int *pair, *wanted;
  Metric metric;
  Number per_measure;
} Cell;

typedef struct { Point at[MAX_POINTS]; int count; } Points;

static Point moved(Point point, const Point *direction, Number amount)
{
  for (int i = 0; i < N_VERTICES; i++) point.lambda[i] += amount * direction->lambda[i];
  return point;
}

static Point centre_of(const Point *corner, int dimension)
{
  Point centre = {{0.0}};
  for (int c = 0; c <= dimension; c++) centre = moved(centre, corner + c, 1.0 / (dimension + 1));
  return centre;
}

#if DIM == 2
#define BY_DIMENSION(TABLE, ...) TABLE##_2 __VA_ARGS__
#else
#define BY_DIMENSION(TABLE, ...) (dimension == 2 ? TABLE##_2 __VA_ARGS__ : TABLE##_3 __VA_ARGS__)
#endif

/* Whether the Bernstein coefficients of both level sets have both signs. */
static int may_meet(const Cell *cell, const Point *corner, int dimension)
{
  const int count = BY_DIMENSION(N_LATTICE);
  for (int k = 0; k < 2; k++) {
    double values[N_LEVEL_SET];
    for (int i = 0; i < count; i++) {
      Point point = {{0.0}};
      for (int c = 0; c <= dimension; c++) point = moved(point, corner + c, BY_DIMENSION(lattice, [i][c]));
      values[i] = RE(evaluate(cell->phi + cell->pair[k], &point));
    }
    int n_negative = 0;
    for (int m = 0; m < count; m++) {
      double coefficient = 0.0;
      for (int i = 0; i < count; i++) coefficient += BY_DIMENSION(values_to_bernstein, [m][i]) * values[i];
      n_negative += coefficient < 0.0;
    }
    if (n_negative == 0 || n_negative == count) return 0;
  }
  return 1;
}

/* One half, across the longest edge in space. */
static void halve(Point *half, const Cell *cell, const Point *corner, int dimension, int side)
{
  int ends[2] = {0, 1};
  double longest = 0.0;
  for (int i = 0; i <= dimension; i++) {
    half[i] = corner[i];
    for (int j = 0; j < i; j++) {
      const double length = edge_length(corner + i, corner + j, &cell->metric);
      if (length > longest) longest = length, ends[0] = j, ends[1] = i;
    }
  }
  half[ends[side]] = between(corner + ends[0], corner + ends[1], 0.5);
}

/* [level set][direction]. Returns its determinant. */
static Number jacobian(Number matrix[2][2], const Cell *cell, const Point *point, const Point directions[2])
{
  for (int k = 0; k < 2; k++) {
    Number derivatives[N_VERTICES];
    differentiate(derivatives, cell->phi + cell->pair[k], point);
    for (int j = 0; j < 2; j++) {
      matrix[k][j] = 0.0;
      for (int i = 0; i < N_VERTICES; i++) matrix[k][j] += derivatives[i] * directions[j].lambda[i];
    }
  }
  return matrix[0][0] * matrix[1][1] - matrix[0][1] * matrix[1][0];
}

/* Moves `point` along the `directions` onto both interfaces, by `steps`. Returns whether that has converged. */
static int project(Point *point, double steps[2], const Cell *cell, const Point directions[2])
{
  steps[0] = steps[1] = 0.0;
  for (int iteration = 0, n_small = 0; iteration < 30; iteration++) {
    Number matrix[2][2];
    const Number determinant = jacobian(matrix, cell, point, directions);
    if (RE(determinant) == 0.0) return 0;
    const Number one = evaluate(cell->phi + cell->pair[0], point), other = evaluate(cell->phi + cell->pair[1], point);
    const Number step[2] = {(matrix[0][1] * other - matrix[1][1] * one) / determinant,
                            (matrix[1][0] * one - matrix[0][0] * other) / determinant};
    for (int j = 0; j < 2; j++) *point = moved(*point, directions + j, step[j]), steps[j] += RE(step[j]);
    if (fabs(steps[0]) + fabs(steps[1]) > 1e3) return 0;
    if (fabs(RE(step[0])) + fabs(RE(step[1])) < 1e-7 && ++n_small == 2) return 1;
  }
  return 0;
}

static double cosine(const Number *one, const Number *other, int count)
{
  double product = 0.0, first = 1e-300, second = 1e-300;
  for (int k = 0; k < count; k++)
    product += RE(one[k]) * RE(other[k]), first += RE(one[k]) * RE(one[k]), second += RE(other[k]) * RE(other[k]);
  return product / sqrt(first) / sqrt(second);
}

/* Adds those in a triangle to `found`. */
static void find_points(Points *found, const Cell *cell, const Point corner[3], int bisections)
{
  if (!may_meet(cell, corner, 2)) return;
  const Point directions[2] = {moved(corner[1], corner, -1.0), moved(corner[2], corner, -1.0)};
  Point point = centre_of(corner, 2);
  Number middle[2][2], matrix[2][2];
  const double determinant = RE(jacobian(middle, cell, &point, directions));
  int is_steady = 1;
  for (int c = 0; c < 3; c++) {
    const double change = RE(jacobian(matrix, cell, corner + c, directions)) - determinant;
    is_steady &= fabs(change) <= STEADY * fabs(determinant);
    for (int k = 0; k < 2; k++) is_steady &= cosine(matrix[k], middle[k], 2) > ALIGNED;
  }
  for (int side = 0; side < 2 && !is_steady && bisections < MAX_BISECTIONS; side++) {
    Point half[3];
    halve(half, cell, corner, 2, side);
    find_points(found, cell, half, bisections + 1);
  }
  double steps[2];
  if ((is_steady || bisections == MAX_BISECTIONS) && project(&point, steps, cell, directions) && found->count < MAX_POINTS)
    if (fmin(steps[0], steps[1]) >= -1.0 / 3 && steps[0] + steps[1] <= 1.0 / 3) found->at[found->count++] = point;
}

static void add_if_wanted(const Cell *cell, const Point *point, Number weight)
{
  int signs = 0;
  for (int cut = 0; cut < cell->n_cuts; cut++) signs |= (RE(evaluate(cell->phi + cut, point)) >= 0.0) << cut;
  if (cell->wanted[signs]) add_point(cell->sums, point, weight * cell->per_measure);
}

#if DIM == 2
static void integrate(const Cell *cell, const Point *corner, int bisections)
{
  Points found = {.count = 0};
  find_points(&found, cell, corner, bisections);
  for (int k = 0; k < found.count; k++) add_if_wanted(cell, found.at + k, 1.0);
}
#else
/* Vectors are in the coordinates of the reference cell, which are the last three barycentric ones. */
static void cross(Number product[3], const Number *one, const Number *other)
{
  for (int k = 0; k < 3; k++) product[k] = one[(k + 1) % 3] * other[(k + 2) % 3] - one[(k + 2) % 3] * other[(k + 1) % 3];
}

static Number dot(const Number *one, const Number *other) { return one[0] * other[0] + one[1] * other[1] + one[2] * other[2]; }

/* Also gives the two interfaces' unit `normals`, as directions. */
static void find_tangent(Number tangent[3], Point normals[2], const Cell *cell, const Point *point)
{
  for (int k = 0; k < 2; k++) {
    Number derivatives[N_VERTICES], *gradient = normals[k].lambda + 1;
    differentiate(derivatives, cell->phi + cell->pair[k], point);
    for (int i = 0; i < 3; i++) gradient[i] = derivatives[i + 1] - derivatives[0];
    const Number length = root_of(dot(gradient, gradient)) + 1e-300;
    for (int i = 0; i < 3; i++) gradient[i] /= length;
    normals[k].lambda[0] = -gradient[0] - gradient[1] - gradient[2];
  }
  cross(tangent, normals[0].lambda + 1, normals[1].lambda + 1);
}

/* The curve as a graph over a chord. */
typedef struct { Point start, chord, across[2]; } Arc;

static Point on_arc(const Cell *cell, const Arc *arc, Number place)
{
  const Point on_chord = moved(arc->start, &arc->chord, place);
  Point point = on_chord;
  double steps[2];
  return project(&point, steps, cell, arc->across) && fabs(steps[0]) + fabs(steps[1]) < 1.0 ? point : on_chord;
}

/* The arc's length in space for each unit of its chord. */
static Number stretch(const Cell *cell, const Arc *arc, const Point *point)
{
  Number tangent[3], ahead[3], in_space[3] = {0.0};
  Point normals[2];
  find_tangent(tangent, normals, cell, point);
  cross(ahead, arc->across[0].lambda + 1, arc->across[1].lambda + 1);
  if (cosine(tangent, ahead, 3) < STEADY) return 0.0;  /* The interfaces only touch. */
  const Number factor = dot(arc->chord.lambda + 1, ahead) / dot(tangent, ahead), *x = cell->metric.coordinates;
  for (int i = 0; i < 3; i++)
    for (int k = 0; k < 3; k++) in_space[k] += factor * tangent[i] * (x[3 * i + 3 + k] - x[k]);
  return root_of(dot(in_space, in_space));
}

/* Where a third interface crosses the arc, by the secant method. */
static Number find_break(const Cell *cell, const Arc *arc, int cut, Number at_start, Number at_end)
{
  Number places[2] = {0.0, 1.0}, values[2] = {at_start, at_end};
  for (int iteration = 0; iteration < 30 && fabs(RE(places[1] - places[0])) > 1e-11 && RE(values[0]) != RE(values[1]); iteration++) {
    Number next = places[1] - values[1] * (places[1] - places[0]) / (values[1] - values[0]);
    if (RE(next) < 0.0 || RE(next) > 1.0) next = (places[1] + (RE(next) > 1.0)) / 2;
    const Point point = on_arc(cell, arc, next);
    places[0] = places[1], values[0] = values[1], places[1] = next, values[1] = evaluate(cell->phi + cut, &point);
  }
  return places[1];
}

static void add_arc(const Cell *cell, const Point *start, const Point *end)
{
  Arc arc = {*start, moved(*end, start, -1.0)};
  const Point middle = between(start, end, 0.5);
  Number tangent[3], breaks[MAX_CUTS] = {0.0};
  find_tangent(tangent, arc.across, cell, &middle);
  int count = 1;
  for (int cut = 0; cut < cell->n_cuts; cut++) {
    const Number at_start = evaluate(cell->phi + cut, start), at_end = evaluate(cell->phi + cut, end);
    if (cut == cell->pair[0] || cut == cell->pair[1] || (RE(at_start) < 0.0) == (RE(at_end) < 0.0)) continue;
    const Number place = find_break(cell, &arc, cut, at_start, at_end);
    int k = count++;
    for (; RE(breaks[k - 1]) > RE(place); k--) breaks[k] = breaks[k - 1];
    breaks[k] = place;
  }
  breaks[count] = 1.0;
  for (int k = 0; k < count; k++)
    for (int q = 0; q < N_GAUSS; q++) {
      const Number length = breaks[k + 1] - breaks[k];
      const Point point = on_arc(cell, &arc, breaks[k] + length * gauss_points[q]);
      add_if_wanted(cell, &point, length * gauss_weights[q] * stretch(cell, &arc, &point));
    }
}

static void integrate(const Cell *cell, const Point *corner, int bisections)
{
  if (!may_meet(cell, corner, 3)) return;
  const Point centre = centre_of(corner, 3);
  Number ahead[3], tangent[3];
  Point normals[2];
  find_tangent(ahead, normals, cell, &centre);
  int is_steady = 1;
  for (int c = 0; c < 4; c++) {
    find_tangent(tangent, normals, cell, corner + c);
    is_steady &= cosine(tangent, ahead, 3) > ALIGNED;
  }
  if (!is_steady && bisections < MAX_BISECTIONS) {
    for (int side = 0; side < 2; side++) {
      Point half[4];
      halve(half, cell, corner, 3, side);
      integrate(cell, half, bisections + 1);
    }
    return;
  }
  Points ends = {.count = 0};
  for (int f = 0; f < 4; f++) find_points(&ends, cell, (Point[]){corner[(f + 1) % 4], corner[(f + 2) % 4], corner[(f + 3) % 4]}, 0);
  /* In their order along the curve, it enters and leaves in turn. */
  for (int i = 1; i < ends.count; i++)
    for (int j = i; j > 0 && RE(dot(ends.at[j - 1].lambda + 1, ahead) - dot(ends.at[j].lambda + 1, ahead)) > 0.0; j--) {
      const Point later = ends.at[j - 1];
      ends.at[j - 1] = ends.at[j], ends.at[j] = later;
    }
  for (int k = 1; k < ends.count; k += 2) add_arc(cell, ends.at + k - 1, ends.at + k);
}
#endif
#endif

/* The arguments are those of `simplex_moments`, but all level sets have the degree ORDER. */
void meeting_moments(double (*moments)[N_MOMENTS], int count, const Number *values, const Number *corners,
                     const int *wanted, int n_cuts, const int *pair)
{
#if DIM > 1
  for (int k = 0; k < count; k++, corners += N_VERTICES * SPACE_DIM) {
    Sums sums = {0};
    Cell cell = {&sums, .n_cuts = n_cuts, pair, wanted, simplex_metric(corners)};
    for (int cut = 0; cut < n_cuts; cut++, values += N_LEVEL_SET) cell.phi[cut] = interpolate(values);
    Number(*inverse)[3] = cell.metric.inverse, determinant = 0.0;
    for (int j = 0; j < 3; j++)
      determinant += inverse[0][j] * (inverse[1][(j + 1) % 3] * inverse[2][(j + 2) % 3] - inverse[1][(j + 2) % 3] * inverse[2][(j + 1) % 3]);
    cell.per_measure = (DIM == 2 ? 2 : 6) * root_of(determinant);
    Point corner[N_VERTICES] = {{{0.0}}};
    for (int c = 0; c < N_VERTICES; c++) corner[c].lambda[c] = 1.0;
    integrate(&cell, corner, 0);
    add_waiting(&sums);
    for (int m = 0; m < N_MOMENTS; m++)
      for (int lane = 0; lane < LANES; lane++) moments[k][m] += sums.moments[m][lane];
  }
#endif
}
