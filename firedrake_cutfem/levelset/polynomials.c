/* Polynomials in (x - centre) / size. Expects DIM, DEGREE, N_TERMS and the table `exponents`. */
#define EACH(k) for (int k = 0; k < DIM; k++)

typedef struct { double centre[DIM], size, coefficients[N_TERMS]; } Polynomial;
typedef struct { double value, gradient[DIM], hessian[DIM][DIM]; } Jet;

static inline __attribute__((always_inline)) Jet evaluate(const Polynomial *phi, const double *point)
{
  /* [direction][order of the derivative][exponent] */
  double factors[DIM][3][DEGREE + 1] = {{{0.0}}};
  Jet jet = {0.0};
  EACH(k) {
    const double x = (point[k] - phi->centre[k]) / phi->size;
    factors[k][0][0] = 1.0;
    for (int n = 1; n <= DEGREE; n++) {
      factors[k][0][n] = x * factors[k][0][n - 1];
      for (int order = 1; order < 3; order++) factors[k][order][n] = n * factors[k][order - 1][n - 1] / phi->size;
    }
  }
  /* The direction -1 stands for no derivative. */
#pragma GCC unroll 4
  for (int i = -1; i < DIM; i++)
#pragma GCC unroll 4
    for (int j = -1; j <= i; j++) {
      double sum = 0.0;
#pragma GCC unroll 20
      for (int m = 0; m < N_TERMS; m++) {
        double term = phi->coefficients[m];
        EACH(k) term *= factors[k][(i == k) + (j == k)][exponents[m][k]];
        sum += term;
      }
      if (i < 0) jet.value = sum;
      else if (j < 0) jet.gradient[i] = sum;
      else jet.hessian[i][j] = jet.hessian[j][i] = sum;
    }
  return jet;
}

/* Each polynomial at a point of its own. */
void evaluate_each(int count, const Polynomial *phi, const double (*points)[DIM], double *values, double (*gradients)[DIM])
{
  for (int p = 0; p < count; p++) {
    const Jet jet = evaluate(phi + p, points[p]);
    values[p] = jet.value;
    EACH(k) gradients[p][k] = jet.gradient[k];
  }
}
