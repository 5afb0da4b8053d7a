/* Runs TSFC's kernels over lists of cells or facets, LANES at a time. All kernels share this code.
 * Expects scatter.h. */
#include <stdlib.h>

#define MAX_FACETS 4
#define MAX_CELLS 2

/* A function that a kernel reads. */
typedef struct {
  const double *values;
  const Index *cell_nodes;
  int nodes_per_cell, components;
} Field;

typedef struct {
  const Index *numbers;
  int count;
} EntityList;

/* A kernel with what it reads, or zeros if it is not needed yet. It runs over the `candidates` that are `marked`,
 * or over all without that mask. `n_cells` lie beside each entity. The facets' arrays are null for cells. */
typedef struct {
  void (*kernel)(Lanes *tensor, const Lanes *locals, const double **constants, const unsigned *local_facets);
  const Field *fields;
  const double **constants;
  const Index *facet_cells;
  const unsigned *local_facets;
  const EntityList *candidates;
  const char *marked;
  int kind, test_part, trial_part;
  int n_fields, n_cells, n_locals, tensor_size;
} Loop;

/* The blocks to assemble, as ranges of the parts of a mixed space, and a mask of the cells if not all count. */
typedef struct {
  const char *within;
  int first_row, last_row, first_column, last_column;
} Selection;

static int has_work(const Loop *loop, const Selection *selection)
{
  return loop->kernel && loop->candidates->count && selection->first_row <= loop->test_part && loop->test_part <= selection->last_row &&
         selection->first_column <= loop->trial_part && loop->trial_part <= selection->last_column;
}

INLINE int is_chosen(const Loop *loop, const char *within, Index entity)
{
  if (loop->marked && !loop->marked[entity]) return 0;
  return !within || within[loop->facet_cells ? loop->facet_cells[(int64_t)loop->n_cells * entity] : entity];
}

/* Entities with the same local facet numbers, which choose the kernel's tables. */
typedef struct {
  Index cells[LANES * MAX_CELLS]; /* [lane][n_cells] */
  unsigned local_facets[MAX_CELLS];
  int count;
} Batch;

/* Writes one cell's values of a field for each lane, and returns where they end. */
INLINE Lanes *gather(Lanes *local, const Field *field, const Index *cells, int n_cells, const int components)
{
  const Index *nodes[LANES];
  for (int l = 0; l < LANES; l++) nodes[l] = field->cell_nodes + (int64_t)cells[l * n_cells] * field->nodes_per_cell;
  for (int i = 0; i < field->nodes_per_cell; i++)
    for (int k = 0; k < components; k++) {
      Lanes value = {0.0};
#pragma GCC unroll 8
      for (int l = 0; l < LANES; l++) value[l] = field->values[(int64_t)nodes[l][i] * components + k];
      *local++ = value;
    }
  return local;
}

static __attribute__((noinline)) void integrate(const Loop *loop, Batch *batch, Lanes *tensor, const Sum *sum,
                                                const Argument *test, const Argument *trial, Add *add)
{
  const int n_cells = loop->n_cells;
  Lanes *const locals = tensor + loop->tensor_size, *local = locals;
  /* Spare lanes repeat the first entity. */
  for (int k = batch->count * n_cells; k < LANES * n_cells; k++) batch->cells[k] = batch->cells[k % n_cells];
  for (const Field *field = loop->fields; field < loop->fields + loop->n_fields; field++)
    for (int c = 0; c < n_cells; c++)
#define GATHER(COMPONENTS) gather(local, field, batch->cells + c, n_cells, COMPONENTS)
      local = field->components == 1 ? GATHER(1) : field->components == 2 ? GATHER(2) : field->components == 3 ? GATHER(3) : GATHER(field->components);
  memset(tensor, 0, loop->tensor_size * sizeof(Lanes));
  loop->kernel(tensor, locals, loop->constants, batch->local_facets);
  add(sum, tensor, test, trial, batch->cells, n_cells, batch->count);
  batch->count = 0;
}

/* Returns whether it lacked memory. */
static int run_loop(const Loop *loop, const char *within, const Sum *sum, const Argument *test, const Argument *trial, Add *add)
{
  const Index *entities = loop->candidates->numbers;
  Batch batches[MAX_FACETS * MAX_FACETS];
  Lanes *tensor = aligned_alloc(sizeof(Lanes), (loop->tensor_size + loop->n_locals) * sizeof(Lanes));
  if (!tensor) return 1;
  for (int kind = 0; kind < MAX_FACETS * MAX_FACETS; kind++) batches[kind].count = 0;
  const int n_cells = loop->n_cells;
  for (const Index *entity = entities; entity < entities + loop->candidates->count; entity++) {
    if (!is_chosen(loop, within, *entity)) continue;
    Batch *batch = batches;
    if (loop->facet_cells) {
      const int64_t first = (int64_t)n_cells * *entity;
      const unsigned *facets = loop->local_facets + first;
      batch += n_cells == 1 ? facets[0] : MAX_FACETS * facets[0] + facets[1];
      for (int c = 0; c < n_cells; c++)
        batch->cells[batch->count * n_cells + c] = loop->facet_cells[first + c], batch->local_facets[c] = facets[c];
    } else
      batch->cells[batch->count] = *entity;
    if (++batch->count == LANES) integrate(loop, batch, tensor, sum, test, trial, add);
  }
  for (Batch *batch = batches; batch < batches + MAX_FACETS * MAX_FACETS; batch++)
    if (batch->count) integrate(loop, batch, tensor, sum, test, trial, add);
  free(tensor);
  return 0;
}

/* `arguments` has one for each part of the mixed space. Returns whether it lacked memory. */
int run_loops(const Loop *loops, int n_loops, const Selection *selection, const Sum *sum, const Argument *arguments, Add *add)
{
  for (const Loop *loop = loops; loop < loops + n_loops; loop++)
    if (has_work(loop, selection) && run_loop(loop, selection->within, sum, arguments + loop->test_part, arguments + loop->trial_part, add))
      return 1;
  return 0;
}

/* For each kind of entity, a mask [test part][trial part][entity]. */
typedef struct {
  char *entities[3];
  int sizes[3], n_parts;
} Masks;

/* Marks the entities that `run_loops` would run over. */
int mark_entities(const Loop *loops, int n_loops, const Selection *selection, const Masks *masks)
{
  for (const Loop *loop = loops; loop < loops + n_loops; loop++) {
    if (!has_work(loop, selection)) continue;
    char *mask = masks->entities[loop->kind] + (int64_t)masks->sizes[loop->kind] * (loop->test_part * masks->n_parts + loop->trial_part);
    const Index *entities = loop->candidates->numbers;
    for (int k = 0; k < loop->candidates->count; k++) mask[entities[k]] |= is_chosen(loop, selection->within, entities[k]);
  }
  return 0;
}
