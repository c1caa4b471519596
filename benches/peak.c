/* The processor's best rates: eight independent chains of its own vectors, in registers. A step is 64 operations. */
#include <stdint.h>

#if defined(__AVX512F__)
#define LANES 8
#elif defined(__AVX__)
#define LANES 4
#else
#define LANES 2
#endif

typedef double lanes __attribute__((vector_size(8 * LANES)));

#define CHAINS(name, update)                                     \
    double name(int64_t steps, double c) {                       \
        lanes x[8], total = {0};                                 \
        for (int k = 0; k < 8; k++) x[k] = total + c + k;        \
        for (int64_t step = 0; step < steps * 8 / LANES; step++) \
            for (int k = 0; k < 8; k++) x[k] = update;           \
        for (int k = 0; k < 8; k++) total += x[k];               \
        return total[0] + total[LANES - 1];                      \
    }

CHAINS(divide, c / x[k])
CHAINS(multiply_add, x[k] * c + c)
