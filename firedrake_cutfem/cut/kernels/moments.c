/* The moments of the parts of cut simplices. Expects `cut_moments`. */

/* `values` is [simplex][node] and `corners` is [simplex][vertex][direction]. `moments` starts as zeros. */
void simplex_moments(double (*moments)[N_PARTS][N_MOMENTS], int count, const double *values, const double *corners)
{
  for (int k = 0; k < count; k++, values += N_LEVEL_SET, corners += N_VERTICES * SPACE_DIM) {
    const Metric metric = simplex_metric(corners);
    Sums sums[N_PARTS] = {0};
    cut_moments(sums, values, &metric);
    for (int part = 0; part < N_PARTS; part++) {
      add_waiting(sums + part);
      for (int m = 0; m < N_MOMENTS; m++)
        for (int lane = 0; lane < LANES; lane++) moments[k][part][m] += sums[part].moments[m][lane];
    }
  }
}
