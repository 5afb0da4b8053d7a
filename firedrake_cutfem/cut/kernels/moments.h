/* Moments of the barycentric monomials of degree DEGREE on a simplex of dimension DIM.
 *
 * Expects lanes.h, DIM, SPACE_DIM, DEGREE, N_MOMENTS, IS_DERIVATIVE and the table `exponents`.
 * Moments are relative to the measure of the whole simplex.
 *
 * With IS_DERIVATIVE the same code gives derivatives, by the complex step of W. Squire and G. Trapp, SIAM Rev. 40
 * (1998): a tiny imaginary part of the input goes along, every branch looks at real parts alone, and the
 * imaginary parts of the moments are returned.
 */
#define N_VERTICES (DIM + 1)
#define RE(x) (__real__(x))

#if IS_DERIVATIVE
#define IM(x) (__imag__(x))
typedef double _Complex Number;
static inline Number root_of(Number x)
{
  const double root = sqrt(fmax(RE(x), 0.0));
  return root > 0.0 ? root + 0.5i * IM(x) / root : 0.0;
}
#else
typedef double Number;
static inline Number root_of(Number x) { return sqrt(fmax(x, 0.0)); }
#endif

typedef struct { Number lambda[N_VERTICES]; } Point;

/* Quadrature points wait here until they fill the lanes of a vector. */
typedef struct {
  Lanes moments[N_MOMENTS], lambda[N_VERTICES], weights;
#if IS_DERIVATIVE
  Lanes lambda_change[N_VERTICES], weight_change;
#endif
  int waiting;
} Sums;

static void add_waiting(Sums *sums)
{
  Lanes powers[N_VERTICES][DEGREE + 1];
  for (int i = 0; i < N_VERTICES; i++) {
    powers[i][0] = i == 0 ? sums->weights : spread(1.0);
    for (int k = 1; k <= DEGREE; k++) powers[i][k] = powers[i][k - 1] * sums->lambda[i];
  }
#if IS_DERIVATIVE
  Lanes changes[N_VERTICES][DEGREE + 1];
  for (int i = 0; i < N_VERTICES; i++) {
    changes[i][0] = i == 0 ? sums->weight_change : spread(0.0);
    for (int k = 1; k <= DEGREE; k++) changes[i][k] = changes[i][k - 1] * sums->lambda[i] + powers[i][k - 1] * sums->lambda_change[i];
  }
  for (int m = 0; m < N_MOMENTS; m++) {
    Lanes monomial = powers[0][exponents[m][0]], change = changes[0][exponents[m][0]];
    for (int i = 1; i < N_VERTICES; i++) {
      change = change * powers[i][exponents[m][i]] + monomial * changes[i][exponents[m][i]];
      monomial *= powers[i][exponents[m][i]];
    }
    sums->moments[m] += change;
  }
  sums->weight_change = spread(0.0);
#else
  for (int m = 0; m < N_MOMENTS; m++) {
    Lanes monomial = powers[0][exponents[m][0]];
    for (int i = 1; i < N_VERTICES; i++) monomial *= powers[i][exponents[m][i]];
    sums->moments[m] += monomial;
  }
#endif
  sums->weights = spread(0.0), sums->waiting = 0;
}

static inline void add_point(Sums *sums, const Point *point, Number weight)
{
  for (int i = 0; i < N_VERTICES; i++) sums->lambda[i][sums->waiting] = RE(point->lambda[i]);
  sums->weights[sums->waiting] = RE(weight);
#if IS_DERIVATIVE
  for (int i = 0; i < N_VERTICES; i++) sums->lambda_change[i][sums->waiting] = IM(point->lambda[i]);
  sums->weight_change[sums->waiting] = IM(weight);
#endif
  if (++sums->waiting == LANES) add_waiting(sums);
}

/* The inverse Gram matrix of the edges from vertex 0 of a simplex that lies in SPACE_DIM dimensions. */
typedef struct { Number inverse[3][3]; const Number *coordinates; } Metric;

static Metric simplex_metric(const Number *coordinates)
{
  Number gram[3][3] = {{1.0, 0.0, 0.0}, {0.0, 1.0, 0.0}, {0.0, 0.0, 1.0}};
  for (int i = 0; i < DIM; i++)
    for (int j = 0; j < DIM; j++) {
      gram[i][j] = 0.0;
      for (int k = 0; k < SPACE_DIM; k++)
        gram[i][j] += (coordinates[(i + 1) * SPACE_DIM + k] - coordinates[k])
                    * (coordinates[(j + 1) * SPACE_DIM + k] - coordinates[k]);
    }
  Metric metric = {.coordinates = coordinates};
  for (int i = 0; i < 3; i++)
    for (int j = 0; j < 3; j++)
      metric.inverse[i][j] = gram[(i + 1) % 3][(j + 1) % 3] * gram[(i + 2) % 3][(j + 2) % 3]
                           - gram[(i + 1) % 3][(j + 2) % 3] * gram[(i + 2) % 3][(j + 1) % 3];
  Number determinant = 0.0;
  for (int j = 0; j < 3; j++) determinant += gram[0][j] * metric.inverse[0][j];
  for (int i = 0; i < 3; i++)
    for (int j = 0; j < 3; j++) metric.inverse[i][j] /= determinant;
  return metric;
}

/* The length of the physical gradient of a function with these barycentric derivatives. */
static inline Number gradient_norm(const Number derivatives[N_VERTICES], const Metric *metric)
{
  Number square = 0.0;
  for (int i = 0; i < DIM; i++)
    for (int j = 0; j < DIM; j++)
      square += metric->inverse[i][j] * (derivatives[i + 1] - derivatives[0]) * (derivatives[j + 1] - derivatives[0]);
  return root_of(square);
}

/* A squared length in which the axes count slightly differently, so that a box mesh has no ties. */
static inline double edge_length(const Point *from, const Point *to, const Metric *metric)
{
  double square = 0.0, skew = 0.0;
  for (int k = 0; k < SPACE_DIM; k++) {
    double component = 0.0;
    for (int i = 0; i < N_VERTICES; i++) component += RE(to->lambda[i] - from->lambda[i]) * RE(metric->coordinates[i * SPACE_DIM + k]);
    square += component * component, skew += sqrt(k + 2.0) * component;
  }
  return square + 1e-4 * skew * skew;
}
