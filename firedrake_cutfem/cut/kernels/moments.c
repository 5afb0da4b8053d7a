/* The moments of the parts of cut simplices. Expects `cut_moments`. */

/* `values` is [simplex][node] and `corners` is [simplex][vertex][direction]. `moments` starts as zeros. */
void simplex_moments(double (*moments)[N_PARTS][N_MOMENTS], int count, const double *values, const double *corners)
{
  for (int k = 0; k < count; k++, values += N_LEVEL_SET, corners += N_VERTICES * SPACE_DIM) {
    const Metric metric = simplex_metric(corners);
    cut_moments(moments[k], values, &metric);
  }
}
