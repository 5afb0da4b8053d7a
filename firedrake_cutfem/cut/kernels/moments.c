/* The moments of the parts of cut simplices. Expects planar_cut.h, N_PARTS, and curved_cut.h if ORDER > 1. */

enum { NEGATIVE, POSITIVE };

/* Returns the values after those that it has used. */
static const Number *read_level_sets(Cell *cell, Piece *whole, const Number *values)
{
  for (int cut = 0; cut < N_PLANAR(cell); cut++, values += N_VERTICES) {
    double largest = 0.0;
    for (int c = 0; c < N_VERTICES; c++) largest = fmax(largest, fabs(RE(values[c])));
    for (int c = 0; c < N_VERTICES; c++) whole->value[cut][c] = largest > 0.0 ? values[c] / largest : 0.0;
    whole->slope[cut] = gradient_norm(whole->value[cut], &cell->metric);
  }
#if ORDER > 1
  for (int cut = N_PLANAR(cell); cut < N_CUTS(cell); cut++, values += N_LEVEL_SET) cell->phi[cut] = interpolate(values);
#endif
  return values;
}

/* `values` has for each simplex the nodal values of one cut after the other, and `corners` is
 * [simplex][vertex][direction]. `moments` starts as zeros. `Cell` describes the other arguments. */
void simplex_moments(double (*moments)[N_PARTS][N_MOMENTS], int count, const Number *values, const Number *corners,
                     const int *parts, int n_cuts, int n_planar)
{
  for (int k = 0; k < count; k++, corners += N_VERTICES * SPACE_DIM) {
    Sums sums[N_PARTS] = {0};
    Cell cell = {sums, parts, n_cuts, n_planar, simplex_metric(corners)};
    Piece whole = {.measure = 1.0, .surface = NO_CUT};
    for (int c = 0; c < N_VERTICES; c++) whole.corner[c].lambda[c] = 1.0;
    values = read_level_sets(&cell, &whole, values);
    cut_from(&cell, &whole, 0);
#if MAX_CUTS == 1 && ORDER > 1
    /* `parts` leaves the positive side out. Finding it from the whole halves the work. */
    add_waiting(sums + NEGATIVE);
    for (int m = 0; m < N_MOMENTS; m++) sums[POSITIVE].moments[m] = -sums[NEGATIVE].moments[m];
    add_piece(sums + POSITIVE, &whole);
#endif
    for (int part = 0; part < N_PARTS; part++) {
      add_waiting(sums + part);
      for (int m = 0; m < N_MOMENTS; m++)
        for (int lane = 0; lane < LANES; lane++) moments[k][part][m] += sums[part].moments[m][lane];
    }
  }
}
