/* Counts what a process does in MPI, through MPI's profiling interface. Load it with LD_PRELOAD.
 *
 * PETSc's log sees neither the calls of mpi4py nor the time that a rank spends polling for its neighbours.
 */
#include <mpi.h>
#include <time.h>

/* The processor's seconds inside MPI; messages and their bytes, sent or received; and collective operations. */
struct { double seconds, messages, bytes, collectives; } counts;

static double now(void)
{
  struct timespec time;
  clock_gettime(CLOCK_THREAD_CPUTIME_ID, &time);
  return time.tv_sec + 1e-9 * time.tv_nsec;
}

static double size_of(int count, MPI_Datatype type)
{
  int size = 0;
  if (count) PMPI_Type_size(type, &size);
  return (double)count * size;
}

static int ranks(MPI_Comm comm)
{
  int count;
  PMPI_Comm_size(comm, &count);
  return count;
}

static double sum_of(const int *numbers, MPI_Datatype type, MPI_Comm comm)
{
  double sum = 0;
  for (int rank = 0; rank < ranks(comm); rank++) sum += size_of(numbers[rank], type);
  return sum;
}

static void message(double bytes) { counts.messages++, counts.bytes += bytes; }
static void collective(MPI_Comm comm, double bytes) { if (ranks(comm) > 1) counts.collectives++, counts.bytes += bytes; }

#define COUNTED(name, parameters, arguments, note) \
  int MPI_##name parameters                        \
  {                                                \
    note;                                          \
    counts.seconds -= now();                       \
    const int status = PMPI_##name arguments;      \
    counts.seconds += now();                       \
    return status;                                 \
  }
typedef const void *In;
typedef const int *Ints;
typedef MPI_Datatype Type;
typedef MPI_Comm Comm;
typedef MPI_Request Request;
typedef MPI_Status Status;

/* PETSc's star forests start persistent requests, which pass none of these. Its own log has them. */
COUNTED(Send, (In a, int n, Type t, int to, int tag, Comm c), (a, n, t, to, tag, c), message(size_of(n, t)))
COUNTED(Mrecv, (void *a, int n, Type t, MPI_Message *m, Status *s), (a, n, t, m, s), message(size_of(n, t)))
COUNTED(Isend, (In a, int n, Type t, int to, int tag, Comm c, Request *r), (a, n, t, to, tag, c, r), )
COUNTED(Recv, (void *a, int n, Type t, int from, int tag, Comm c, Status *s), (a, n, t, from, tag, c, s), )

COUNTED(Allreduce, (In a, void *b, int n, Type t, MPI_Op o, Comm c), (a, b, n, t, o, c), collective(c, size_of(n, t)))
COUNTED(Scan, (In a, void *b, int n, Type t, MPI_Op o, Comm c), (a, b, n, t, o, c), collective(c, size_of(n, t)))
COUNTED(Exscan, (In a, void *b, int n, Type t, MPI_Op o, Comm c), (a, b, n, t, o, c), collective(c, size_of(n, t)))
COUNTED(Reduce, (In a, void *b, int n, Type t, MPI_Op o, int root, Comm c), (a, b, n, t, o, root, c), collective(c, size_of(n, t)))
COUNTED(Reduce_scatter_block, (In a, void *b, int n, Type t, MPI_Op o, Comm c), (a, b, n, t, o, c), collective(c, ranks(c) * size_of(n, t)))
COUNTED(Bcast, (void *a, int n, Type t, int root, Comm c), (a, n, t, root, c), collective(c, size_of(n, t)))
COUNTED(Barrier, (Comm c), (c), collective(c, 0))
COUNTED(Ibarrier, (Comm c, Request *r), (c, r), collective(c, 0))
COUNTED(Allgather, (In a, int m, Type s, void *b, int n, Type t, Comm c), (a, m, s, b, n, t, c), collective(c, ranks(c) * size_of(n, t)))
COUNTED(Alltoall, (In a, int m, Type s, void *b, int n, Type t, Comm c), (a, m, s, b, n, t, c), collective(c, ranks(c) * size_of(n, t)))
COUNTED(Allgatherv, (In a, int m, Type s, void *b, Ints n, Ints at, Type t, Comm c), (a, m, s, b, n, at, t, c), collective(c, sum_of(n, t, c)))
COUNTED(Alltoallv, (In a, Ints m, Ints from, Type s, void *b, Ints n, Ints at, Type t, Comm c), (a, m, from, s, b, n, at, t, c),
        collective(c, sum_of(m, s, c) + sum_of(n, t, c)))
COUNTED(Gather, (In a, int m, Type s, void *b, int n, Type t, int root, Comm c), (a, m, s, b, n, t, root, c), collective(c, size_of(m, s)))
COUNTED(Gatherv, (In a, int m, Type s, void *b, Ints n, Ints at, Type t, int root, Comm c), (a, m, s, b, n, at, t, root, c), collective(c, size_of(m, s)))
COUNTED(Comm_dup, (Comm c, Comm *new), (c, new), collective(c, 0))
COUNTED(Comm_split, (Comm c, int colour, int key, Comm *new), (c, colour, key, new), collective(c, 0))

/* These only wait. */
COUNTED(Wait, (Request *r, Status *s), (r, s), )
COUNTED(Waitall, (int n, Request *r, Status *s), (n, r, s), )
COUNTED(Waitany, (int n, Request *r, int *which, Status *s), (n, r, which, s), )
COUNTED(Waitsome, (int n, Request *r, int *done, int *which, Status *s), (n, r, done, which, s), )
COUNTED(Test, (Request *r, int *flag, Status *s), (r, flag, s), )
COUNTED(Testall, (int n, Request *r, int *flag, Status *s), (n, r, flag, s), )
COUNTED(Probe, (int from, int tag, Comm c, Status *s), (from, tag, c, s), )
COUNTED(Iprobe, (int from, int tag, Comm c, int *flag, Status *s), (from, tag, c, flag, s), )
COUNTED(Mprobe, (int from, int tag, Comm c, MPI_Message *m, Status *s), (from, tag, c, m, s), )
