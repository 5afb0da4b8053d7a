/* Connected sets of nodes, by union-find. Expects the type Index. */
#include <stdbool.h>

static Index root_of(Index *parents, Index node)
{
  for (; parents[node] != node; node = parents[node]) parents[node] = parents[parents[node]];
  return node;
}

/* Joins the members within each row of `cell_nodes`. `roots` gets the lowest node of each node's set, and
 * `anchors` a member of each cell, or -1. */
void join_members(Index *roots, Index *anchors, const bool *members, int n_nodes, const Index *cell_nodes, int n_cells,
                  int nodes_per_cell)
{
  for (Index node = 0; node < n_nodes; node++) roots[node] = node;
  for (int cell = 0; cell < n_cells; cell++, cell_nodes += nodes_per_cell) {
    Index anchor = -1;
    for (int k = 0; k < nodes_per_cell; k++) {
      if (!members[cell_nodes[k]]) continue;
      const Index root = root_of(roots, cell_nodes[k]);
      if (anchor >= 0 && anchor < root) roots[root] = anchor;
      else {
        if (anchor >= 0) roots[anchor] = root;
        anchor = root;
      }
    }
    anchors[cell] = anchor;
  }
  /* A parent is never above its child, so one pass in order finds all roots. */
  for (Index node = 0; node < n_nodes; node++) roots[node] = roots[roots[node]];
}
