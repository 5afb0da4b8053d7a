/* Vectors that hold one value for each of LANES cells or facets. */
#include <math.h>
#include <stdint.h>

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
typedef int64_t Mask __attribute__((vector_size(8 * LANES)));

INLINE Lanes spread(double value) { return value - (Lanes){0.0}; }
INLINE Lanes square(Lanes x) { return x * x; }
INLINE Lanes choose(Mask mask, Lanes then, Lanes otherwise) { return (Lanes)((mask & (Mask)then) | (~mask & (Mask)otherwise)); }

/* Of these loops the compiler makes single instructions, where the processor has them. */
#define LANEWISE_1(FUNCTION, X) \
  ({ Lanes x_ = X; _Pragma("omp simd") for (int l_ = 0; l_ < LANES; l_++) x_[l_] = FUNCTION(x_[l_]); x_; })
#define LANEWISE_2(FUNCTION, X, Y) \
  ({ Lanes x_ = X, y_ = Y; _Pragma("omp simd") for (int l_ = 0; l_ < LANES; l_++) x_[l_] = FUNCTION(x_[l_], y_[l_]); x_; })
