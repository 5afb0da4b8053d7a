/* Moments of the parts into which linear functions cut a simplex. Zero counts as positive.
 *
 * The functions cut one after the other, so that an interface that two of them share is counted once.
 *
 * Expects moments.h, MAX_CUTS, and simplex rules with weights that sum to one: `volume_points`, `volume_weights`
 * (N_VOLUME of them) and `surface_points`, `surface_weights` (N_SURFACE).
 */
#define NO_CUT (-1)
/* Interpolated values below these shares of their edge's are round-off, and too small to differentiate at. */
#define NOISE 1e-14
#define LEAST_MOVING 1e-8

typedef struct {
  Sums *sums;
  /* [1 + surface][signs]: the sums that a piece is added to, or -1. */
  const int *parts;
  /* The planar cuts come first. */
  int n_cuts, n_planar;
  Metric metric;
#if ORDER > 1
  Polynomial phi[MAX_CUTS];
#endif
} Cell;

/* Known when compiling, for a single cut. */
#define N_CUTS(cell) (MAX_CUTS == 1 ? 1 : (cell)->n_cuts)
#define N_PLANAR(cell) (MAX_CUTS == 1 ? ORDER == 1 : (cell)->n_planar)

typedef struct {
  Point corner[N_VERTICES];
  /* Of each cut's function: its values at the corners, and the length of its gradient. */
  Number value[MAX_CUTS][N_VERTICES], slope[MAX_CUTS];
  Number measure;
  /* The cut on whose interface the piece lies, and a bit for each cut on whose positive side it does. */
  int surface, signs;
} Piece;

static inline int dimension_of(const Piece *piece) { return DIM - (piece->surface != NO_CUT); }

static inline Sums *sums_for(const Cell *cell, int surface, int signs)
{
  const int part = cell->parts[((1 + surface) << N_CUTS(cell)) + signs];
  return part < 0 ? 0 : cell->sums + part;
}

static void add_piece(Sums *sums, const Piece *piece)
{
  const int is_face = piece->surface != NO_CUT;
  for (int q = 0; sums && q < (is_face ? N_SURFACE : N_VOLUME); q++) {
    Point point = {{0.0}};
    for (int c = 0; c < N_VERTICES - is_face; c++) {
      const double share = is_face ? surface_points[q][c] : volume_points[q][c];
      for (int i = 0; i < N_VERTICES; i++) point.lambda[i] += share * piece->corner[c].lambda[i];
    }
    add_point(sums, &point, piece->measure * (is_face ? surface_weights[q] : volume_weights[q]));
  }
}

static void cut_planar(const Cell *cell, const Piece *piece, int cut);
static void cut_curved(const Cell *cell, const Piece *piece);

/* Goes on with a piece that the cuts before `cut` are done with. */
static inline void cut_from(const Cell *cell, const Piece *piece, int cut)
{
  if (cut == N_CUTS(cell)) return add_piece(sums_for(cell, piece->surface, piece->signs), piece);
#if ORDER > 1
  if (cut == N_PLANAR(cell)) return cut_curved(cell, piece);
#endif
  cut_planar(cell, piece, cut);
}

/* The face opposite `apex`. Its measure is DIM times the piece's, over the apex's height. */
static Piece face_of(const Piece *piece, int cut, int apex)
{
  Piece face = *piece;
  face.surface = cut, face.measure *= DIM * piece->slope[cut] / -piece->value[cut][apex];
  for (int c = apex; c < DIM; c++) {
    face.corner[c] = piece->corner[c + 1];
    for (int k = 0; k < MAX_CUTS; k++) face.value[k][c] = piece->value[k][c + 1];
  }
  return face;
}

static inline Number value_between(Number one, Number other)
{
  const Number sum = one + other;
  const double size = fabs(RE(one)) + fabs(RE(other));
#if IS_DERIVATIVE
  return fabs(RE(sum)) < LEAST_MOVING * size ? sum - RE(sum) + LEAST_MOVING * size : sum;
#else
  return fabs(sum) < NOISE * size ? 0.0 : sum;
#endif
}

/* Splits `piece` at the root on an edge that changes sign, until no edge does. Each split scales the
 * measure by a known factor, so slivers keep their relative accuracy. */
static void cut_planar(const Cell *cell, const Piece *piece, int cut)
{
  const Number *value = piece->value[cut];
  int negative = -1, positive = -1, n_negative = 0;
  for (int c = 0; c <= dimension_of(piece); c++) {
    if (RE(value[c]) < 0.0) negative = c, n_negative++;
    if (RE(value[c]) > 0.0) positive = c;
  }
  Piece next = *piece;
  if (negative < 0 || positive < 0) {
    next.signs |= (negative < 0) << cut;
    cut_from(cell, &next, cut + 1);
    /* Only the negative side adds the interface, so a mesh facet that lies on it counts once. */
    if (n_negative == 1 && piece->surface == NO_CUT) next = face_of(piece, cut, negative), cut_from(cell, &next, cut + 1);
    return;
  }
  const Number rise = value[positive] - value[negative], below = -value[negative] / rise, above = value[positive] / rise;
  Point root;
  for (int i = 0; i < N_VERTICES; i++)
    root.lambda[i] = above * piece->corner[negative].lambda[i] + below * piece->corner[positive].lambda[i];

  for (int side = 0; side < 2; side++) {
    const int moved = side ? negative : positive;
    next = *piece;
    next.corner[moved] = root, next.value[cut][moved] = 0.0, next.measure *= side ? above : below;
    for (int k = cut + 1; k < N_CUTS(cell); k++)
      next.value[k][moved] = value_between(above * piece->value[k][negative], below * piece->value[k][positive]);
    cut_planar(cell, &next, cut);
  }
}
