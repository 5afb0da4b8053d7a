/* The PyOP2 kernels that turn a cut simplex into weight functions. Expects `cut_moments`. */

#if DIM == SPACE_DIM
static void cell_weights(double *negative, double *positive, double *interface, const double *level_set,
                         const double *coordinates)
{
  double moments[N_PARTS][N_MOMENTS] = {{0.0}};
  const Metric metric = simplex_metric(coordinates);
  cut_moments(moments, level_set, &metric);
  store_weights(negative, moments[NEGATIVE]);
  store_weights(positive, moments[POSITIVE]);
  store_weights(interface, moments[INTERFACE]);
}
#else
/* The arrays are the whole cell's. `facet_nodes` and `facet_level_set_nodes` pick out one facet's entries. */
static void facet_weights(double *negative, double *positive, double *interface, const double *level_set,
                          const double *coordinates, const unsigned *facet)
{
  double moments[N_PARTS][N_MOMENTS] = {{0.0}}, values[N_LEVEL_SET], corners[N_VERTICES * SPACE_DIM];
  for (int i = 0; i < N_LEVEL_SET; i++) values[i] = level_set[facet_level_set_nodes[*facet][i]];
  for (unsigned c = 0; c < N_VERTICES; c++)
    for (int k = 0; k < SPACE_DIM; k++) corners[c * SPACE_DIM + k] = coordinates[(c + (c >= *facet)) * SPACE_DIM + k];
  const Metric metric = simplex_metric(corners);
  cut_moments(moments, values, &metric);

  double *parts[N_PARTS] = {negative, positive, interface}, weights[N_MOMENTS];
  for (int part = 0; part < N_PARTS; part++) {
    store_weights(weights, moments[part]);
    for (int i = 0; i < N_MOMENTS; i++) parts[part][facet_nodes[*facet][i]] = weights[i];
  }
}
#endif
