/* The routines, which make one vector from two others. Whatever the vectors hold, none of these
 * reaches outside them. */
#include "code.h"

#include <stddef.h>

/* A position from 0 to `last`. NaN gives 0. */
static inline int32_t confine(double position, int32_t last) {
    return position >= last ? last : position > 0 ? (int32_t)position : 0;
}

static int32_t search(const double *sorted, int32_t length, double value, int counts_ties) {
    int32_t low = 0, high = length;
    while (low < high) {
        const int32_t middle = low + (high - low) / 2;
        /* NaN sorts after every number. */
        if (counts_ties ? value < sorted[middle] : value <= sorted[middle])
            high = middle;
        else
            low = middle + 1;
    }
    return low;
}

static void sum(const pm_loop *add, double *result, const double *a, intptr_t count) {
    const int width = add->widths[0];
    result[0] = result[width - 1] = 0;
    if (count)
        pm_run_loop(add, (char *[]){(char *)result, (char *)a, (char *)result}, &count,
                    (intptr_t[]){0, width * (intptr_t)sizeof(double), 0});
}

/* Element k of the full correlation is the sum of a[k - (nb - 1) + j] * b[j] over the j for which
 * both exist. The result starts at element `first`. NumPy takes each as one dot product. */
static void correlate(const pm_loop *matmul, int32_t first, double *result, int32_t length,
                      const double *a, int32_t na, const double *b, int32_t nb) {
    const intptr_t size = sizeof(double);
    const int raised = fetestexcept(FE_DIVBYZERO | FE_OVERFLOW | FE_INVALID);
    for (int32_t i = 0; i < length; i++) {
        const int32_t offset = first + i - (nb - 1);
        const int32_t from = offset < 0 ? -offset : 0, to = na - offset < nb ? na - offset : nb;
        matmul->dot((void *)(a + (offset + from)), size, (void *)(b + from), size, result + i,
                    to - from, NULL);
    }
    if (raised)
        feraiseexcept(raised);
}

static void transform(const pm_loop *loop, double *result, int32_t length, const double *a,
                      int32_t na, const double *factor) {
    const intptr_t size = sizeof(double), in = loop->widths[0], out = loop->widths[2];
    pm_run_loop(loop, (char *[]){(char *)a, (char *)factor, (char *)result},
                (intptr_t[]){1, na / in, length / out},
                (intptr_t[]){0, 0, 0, in * size, out * size});
}

void pm_run_routine(const int32_t *word, const pm_loop *loops, double *result, const double *a,
                    const double *b) {
    const int32_t setting = word[2], length = word[4], na = word[6], nb = word[8];
    switch (word[0]) {
    case PM_CUMSUM: {
        double total = result[0] = a[0];
        for (int32_t i = 1; i < length; i++)
            result[i] = total += a[i];
        break;
    }
    case PM_LOOKUP:
        for (int32_t i = 0; i < length; i++)
            result[i] = a[confine(b[i], na - 1)];
        break;
    case PM_SEARCH:
        for (int32_t i = 0; i < length; i++)
            result[i] = search(a, na, b[i], setting);
        break;
    case PM_COMPRESS: {
        int32_t count = 0;
        for (int32_t i = 0; i < length; i++)
            if (b[i] != 0)
                result[count++] = a[i];
        while (count < length)
            result[count++] = 0;
        break;
    }
    case PM_SUM:
        sum(&loops[word[1]], result, a, confine(b[0], na / length));
        break;
    case PM_CORRELATE:
        correlate(&loops[word[1]], setting, result, length, a, na, b, nb);
        break;
    case PM_TRANSFORM:
        transform(&loops[word[1]], result, length, a, na, b);
        break;
    default:
        __builtin_unreachable();
    }
}
