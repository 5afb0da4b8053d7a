/* A block of a matrix, in the two parts that PETSc keeps on each rank. Expects the type Index. */

typedef struct { Index *starts, *columns; double *values; } Rows;

/* Each rank's unknowns begin at `begin`, and the block's columns among them run from `low` up to `high`.
 * `first` is the block's own number for that at `low`. */
typedef struct { Index begin, low, high, first; } Share;

static const Share *owner(Index column, const Share *shares, int n_ranks)
{
  for (int half; (half = n_ranks / 2); n_ranks -= half) shares += shares[half].begin <= column ? half : 0;
  return shares;
}

/* Adds `own` and `received`, which have sorted global columns. `diagonal` gets the block's columns that this
 * rank owns, by their local numbers, and `off_diagonal` the others. `shares` has a last entry for the end. */
void fill_block(Rows *diagonal, Rows *off_diagonal, int n_rows, const Rows *own, const Rows *received,
                const Share *shares, int n_ranks, int rank)
{
  const Index low = shares[rank].low, high = shares[rank].high, begin = shares[rank].begin, end = shares[rank + 1].begin;
  Index n_diagonal = diagonal->starts[0] = 0, n_off = off_diagonal->starts[0] = 0;
  for (int row = 0; row < n_rows; row++) {
    Index i = own->starts[row], j = received->starts[row];
    const Index i_end = own->starts[row + 1], j_end = received->starts[row + 1];
    while (i < i_end || j < j_end) {
      /* Most entries are in a run that is only copied. */
      if (j == j_end && own->columns[i] >= low && own->columns[i] < high) {
        Index count = 0, *restrict columns = diagonal->columns + n_diagonal;
        double *restrict values = diagonal->values + n_diagonal;
        for (Index k = i; k < i_end; k++) count += own->columns[k] < high;
        for (Index k = 0; k < count; k++) columns[k] = own->columns[i + k] - low, values[k] = own->values[i + k];
        i += count, n_diagonal += count;
        continue;
      }
      const Index column = j == j_end || (i < i_end && own->columns[i] < received->columns[j]) ? own->columns[i] : received->columns[j];
      double value = 0.0;
      if (i < i_end && own->columns[i] == column) value += own->values[i++];
      if (j < j_end && received->columns[j] == column) value += received->values[j++];
      if (column >= low && column < high) {
        diagonal->columns[n_diagonal] = column - low, diagonal->values[n_diagonal++] = value;
      } else if (column >= begin && column < end) {
        /* The rest of another block is skipped at once. */
        const Index next = column < low ? low : end;
        Index count = 0;
        for (Index k = i; k < i_end; k++) count += own->columns[k] < next;
        i += count;
      } else {
        const Share *share = owner(column, shares, n_ranks);
        if (column < share->low || column >= share->high) continue;
        off_diagonal->columns[n_off] = share->first + column - share->low, off_diagonal->values[n_off++] = value;
      }
    }
    diagonal->starts[row + 1] = n_diagonal, off_diagonal->starts[row + 1] = n_off;
  }
}
