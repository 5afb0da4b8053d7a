/* Vectors that hold one value for each of LANES cells or facets.
 * It includes no header, since reading math.h would take a fifth of the time that a small kernel needs. */
#if defined(__AVX512F__)
#define LANES 8
#elif defined(__AVX__)
#define LANES 4
#else
#define LANES 2
#endif

#define INLINE static inline __attribute__((always_inline))

typedef double Lanes __attribute__((vector_size(8 * LANES)));
/* The result of a comparison: all of a lane's bits where it holds. */
typedef __INT64_TYPE__ Mask __attribute__((vector_size(8 * LANES)));

INLINE Lanes spread(double value) { return value - (Lanes){0.0}; }
INLINE Lanes square(Lanes x) { return x * x; }
INLINE Lanes choose(Mask mask, Lanes then, Lanes otherwise) { return (Lanes)((mask & (Mask)then) | (~mask & (Mask)otherwise)); }
INLINE Lanes absolute(Lanes x) { return (Lanes)((Mask)x & __INT64_MAX__); }
INLINE Lanes smaller(Lanes x, Lanes y) { return choose(y < x, y, x); }
INLINE Lanes larger(Lanes x, Lanes y) { return choose(y > x, y, x); }

/* Of these loops the compiler makes single instructions, where the processor has them. */
#define LANEWISE_1(FUNCTION, X) \
  ({ Lanes x_ = X; _Pragma("omp simd") for (int l_ = 0; l_ < LANES; l_++) x_[l_] = FUNCTION(x_[l_]); x_; })
#define LANEWISE_2(FUNCTION, X, Y) \
  ({ Lanes x_ = X, y_ = Y; _Pragma("omp simd") for (int l_ = 0; l_ < LANES; l_++) x_[l_] = FUNCTION(x_[l_], y_[l_]); x_; })

/* As a function of its own, the loop is compiled once in a kernel and not at each use. */
static __attribute__((noinline, const, unused)) Lanes root(Lanes x) { return LANEWISE_1(__builtin_sqrt, x); }
