/* A matrix in the two blocks that PETSc keeps on each rank. Expects the type Index. */

typedef struct { Index *starts, *columns; double *values; } Rows;

/* Adds `own` and `received`, which have sorted global columns. `diagonal` gets the columns in the range `owned`,
 * by their local numbers, and `off_diagonal` the others. */
void split_rows(Rows *diagonal, Rows *off_diagonal, const Rows *own, const Rows *received, int n_rows, const Index *owned)
{
  const Index low = owned[0], high = owned[1];
  Index n_diagonal = diagonal->starts[0] = 0, n_off = off_diagonal->starts[0] = 0;
  for (int row = 0; row < n_rows; row++) {
    Index i = own->starts[row], j = received->starts[row];
    const Index i_end = own->starts[row + 1], j_end = received->starts[row + 1];
    /* Most rows are only copied. */
    if (j == j_end && i < i_end && own->columns[i] >= low && own->columns[i_end - 1] < high) {
      Index *restrict columns = diagonal->columns + n_diagonal;
      double *restrict values = diagonal->values + n_diagonal;
      for (Index k = 0; k < i_end - i; k++) columns[k] = own->columns[i + k] - low, values[k] = own->values[i + k];
      n_diagonal += i_end - i, i = i_end;
    }
    while (i < i_end || j < j_end) {
      const Index column = j == j_end || (i < i_end && own->columns[i] < received->columns[j]) ? own->columns[i] : received->columns[j];
      double value = 0.0;
      if (i < i_end && own->columns[i] == column) value += own->values[i++];
      if (j < j_end && received->columns[j] == column) value += received->values[j++];
      if (column >= low && column < high) diagonal->columns[n_diagonal] = column - low, diagonal->values[n_diagonal++] = value;
      else off_diagonal->columns[n_off] = column, off_diagonal->values[n_off++] = value;
    }
    diagonal->starts[row + 1] = n_diagonal, off_diagonal->starts[row + 1] = n_off;
  }
}
