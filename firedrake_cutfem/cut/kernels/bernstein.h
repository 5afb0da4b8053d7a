/* A level set of degree ORDER (2 or 3) on a simplex, and its roots along segments.
 *
 * Expects moments.h, N_LEVEL_SET, and the tables `level_set_exponents` and `values_to_monomials`.
 */

/* The coefficients of the barycentric monomials. On a face only that face's values enter, so neighbouring
 * cells agree on where the interface crosses it. */
typedef struct { Number coefficient[N_LEVEL_SET]; } Polynomial;

static Polynomial interpolate(const Number *values)
{
  Polynomial phi = {{0.0}};
  for (int m = 0; m < N_LEVEL_SET; m++)
    for (int i = 0; i < N_LEVEL_SET; i++) phi.coefficient[m] += values_to_monomials[m][i] * values[i];
  return phi;
}

static inline void list_powers(Number powers[N_VERTICES][ORDER + 1], const Point *point)
{
  for (int i = 0; i < N_VERTICES; i++) {
    powers[i][0] = 1.0;
    for (int k = 1; k <= ORDER; k++) powers[i][k] = powers[i][k - 1] * point->lambda[i];
  }
}

static Number evaluate(const Polynomial *phi, const Point *point)
{
  Number powers[N_VERTICES][ORDER + 1], value = 0.0;
  list_powers(powers, point);
#pragma GCC unroll 20
  for (int m = 0; m < N_LEVEL_SET; m++) {
    Number term = phi->coefficient[m];
    for (int i = 0; i < N_VERTICES; i++) term *= powers[i][level_set_exponents[m][i]];
    value += term;
  }
  return value;
}

static void differentiate(Number derivatives[N_VERTICES], const Polynomial *phi, const Point *point)
{
  Number powers[N_VERTICES][ORDER + 1];
  list_powers(powers, point);
#pragma GCC unroll 4
  for (int k = 0; k < N_VERTICES; k++) {
    derivatives[k] = 0.0;
#pragma GCC unroll 20
    for (int m = 0; m < N_LEVEL_SET; m++) {
      if (!level_set_exponents[m][k]) continue;
      Number term = phi->coefficient[m] * level_set_exponents[m][k];
      for (int i = 0; i < N_VERTICES; i++) term *= powers[i][level_set_exponents[m][i] - (i == k)];
      derivatives[k] += term;
    }
  }
}

static inline Point between(const Point *from, const Point *to, Number s)
{
  Point point;
  for (int i = 0; i < N_VERTICES; i++) point.lambda[i] = (1.0 - s) * from->lambda[i] + s * to->lambda[i];
  return point;
}

/* The root of the cubic c between `low` and `high`, where it has the values of opposite signs given. */
static double refine_root(const Number cubic[4], double low, double high, double at_low, double at_high)
{
  const double c[4] = {RE(cubic[0]), RE(cubic[1]), RE(cubic[2]), RE(cubic[3])};
  double s = low + (high - low) * at_low / (at_low - at_high);
  for (int iteration = 0; iteration < 60 && at_low != 0.0 && at_high != 0.0; iteration++) {
    const double value = c[0] + s * (c[1] + s * (c[2] + s * c[3])), slope = c[1] + s * (2 * c[2] + 3 * s * c[3]);
    if ((value < 0.0) == (at_low < 0.0)) low = s; else high = s;
    const double next = slope != 0.0 ? s - value / slope : -1.0;
    if (fabs(next - s) < 1e-9) return fmin(fmax(next, low), high);
    s = next > low && next < high ? next : (low + high) / 2;
  }
  return s;
}

/* The root s with its imaginary part, by the implicit function theorem. */
static inline Number moving_root(const Number c[4], double s)
{
#if IS_DERIVATIVE
  const double slope = RE(c[1] + s * (2 * c[2] + 3 * s * c[3]));
  if (slope != 0.0) return s - 1.0i * IM(c[0] + s * (c[1] + s * (c[2] + s * c[3]))) / slope;
#endif
  return s;
}

/* Where φ changes sign on a segment, in ascending order. Returns their number, and the sign at the start. */
static int find_roots(Number roots[ORDER], int *starts_negative, const Polynomial *phi, const Point *from, const Point *to)
{
  Number v[ORDER + 1];
  for (int k = 0; k <= ORDER; k++) {
    const Point point = k == 0 ? *from : k == ORDER ? *to : between(from, to, (double)k / ORDER);
    v[k] = evaluate(phi, &point);
  }
#if ORDER == 2
  const Number cubic[4] = {v[0], -3 * v[0] + 4 * v[1] - v[2], 2 * v[0] - 4 * v[1] + 2 * v[2], 0.0};
#else
  const Number cubic[4] = {v[0], -5.5 * v[0] + 9 * v[1] - 4.5 * v[2] + v[3], 9 * v[0] - 22.5 * v[1] + 18 * v[2] - 4.5 * v[3],
                           4.5 * (v[3] - v[0]) + 13.5 * (v[1] - v[2])};
#endif
  const double c[4] = {RE(cubic[0]), RE(cubic[1]), RE(cubic[2]), RE(cubic[3])};
  /* The cubic is monotone between the roots of its derivative. */
  double ends[4] = {0.0};
  int n_ends = 1, count = 0;
  const double discriminant = c[2] * c[2] - 3 * c[3] * c[1];
  if (discriminant > 0.0 && fabs(c[1]) < 2 * fabs(c[2]) + 3 * fabs(c[3])) {
    const double q = -(c[2] + copysign(sqrt(discriminant), c[2]));
    const double one = c[1] / q, other = fabs(q) < 3 * fabs(c[3]) ? q / (3 * c[3]) : 2.0;
    if (one > 0.0 && one < 1.0) ends[n_ends++] = one;
    if (other > ends[n_ends - 1] && other < 1.0) ends[n_ends++] = other;
  }
  ends[n_ends] = 1.0;
  *starts_negative = c[0] < 0.0;
  double at_low = c[0];
  for (int k = 1; k <= n_ends; k++) {
    const double s = ends[k], at_high = k == n_ends ? RE(v[ORDER]) : c[0] + s * (c[1] + s * (c[2] + s * c[3]));
    if ((at_low < 0.0) != (at_high < 0.0)) roots[count++] = moving_root(cubic, refine_root(cubic, ends[k - 1], s, at_low, at_high));
    at_low = at_high;
  }
  return count;
}
