/* A simplex as a bundle of lines parallel to one of its edges, over a base of one dimension less.
 *
 * Expects planar_cut.h.
 */
#define MAX_FACES (MAX_CUTS << (DIM - 1))

typedef struct { Point corner[N_VERTICES]; } Simplex;

/* A region of integration, as the faces of the cell over it on which a level set may change sign. */
typedef struct Level {
  int dimension, n_faces;
  Simplex faces[MAX_FACES];
  /* The cut that each face is listed for. */
  int cuts[MAX_FACES];
  /* The lines that this region is the base of run from the vertex `from` to the vertex `to` of `above`. */
  const struct Level *above;
  int from, to;
  /* This region within that base, in the base's barycentric coordinates. */
  Simplex within;
  Number fraction;
  /* What the planar cuts have left. */
  const Piece *piece;
} Level;

static inline Point combine(const Simplex *simplex, const Number *weights, int dimension)
{
  Point point = {{0.0}};
  for (int c = 0; c <= dimension; c++)
    for (int i = 0; i < N_VERTICES; i++) point.lambda[i] += weights[c] * simplex->corner[c].lambda[i];
  return point;
}

/* A point of `level` stands for a line of the level above. This is the point `share` of the way along it. */
static inline Point along_line(const Level *level, const Point *point, double share)
{
  const Point base = combine(&level->within, point->lambda, level->dimension);
  Point above = {{0.0}};
  for (int c = 0; c <= level->dimension; c++) above.lambda[c + (c >= level->to)] = base.lambda[c];
  above.lambda[level->to] = share * above.lambda[level->from];
  above.lambda[level->from] *= 1.0 - share;
  return above;
}
