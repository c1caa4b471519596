/* The processor's best rates: eight independent chains of eight lanes, in registers. */
#include <stdint.h>

typedef double lanes __attribute__((vector_size(64)));

#define CHAINS(name, update)                                    \
    double name(int64_t steps, double c) {                      \
        lanes x[8], total = {0};                                \
        for (int k = 0; k < 8; k++) x[k] = total + c + k;       \
        for (int64_t step = 0; step < steps; step++)            \
            for (int k = 0; k < 8; k++) x[k] = update;          \
        for (int k = 0; k < 8; k++) total += x[k];              \
        return total[0] + total[7];                             \
    }

CHAINS(divide, c / x[k])
CHAINS(multiply_add, x[k] * c + c)
