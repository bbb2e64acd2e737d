/* Runs a chain. The memory holds WIDTH problems side by side: an element is WIDTH doubles, one
 * for each problem, and operands count elements. */
#ifndef PM_CHAIN_H
#define PM_CHAIN_H

#include "code.h"

#include <math.h>

#ifndef WIDTH
#define WIDTH 1
#endif

#ifdef __AVX2__
#define VECTOR 4
#else
#define VECTOR 2
#endif
/* The accumulator takes at most half of the vector registers. */
#define MAX_VECTORS 8

typedef double vector __attribute__((vector_size(8 * VECTOR), aligned(8), may_alias));
typedef __typeof__((vector){0} < (vector){0}) mask;

static inline vector spread(double value) {
    /* Adding to zeros would lose the sign of -0.0; subtracting them does not. */
    return value - (vector){0};
}

static inline vector keep(vector a, mask where) {
    /* On 64-bit lanes GCC sees a selection, and for SSE2 makes that one lane at a time. */
    typedef int32_t halves __attribute__((vector_size(sizeof(vector))));
    return (vector)((halves)a & (halves)where);
}

static inline vector truth(mask where) {
    return keep(spread(1.0), where);
}

static inline vector merge(vector a, vector b) {
    return (vector)((mask)a | (mask)b);
}

static inline vector magnitude(vector a) {
    return keep(a, ~(mask)spread(-0.0));
}

/* One bit for each double. */
static inline int bits_of(mask where) {
#if defined __AVX2__
    return __builtin_ia32_movmskpd256((vector)where);
#elif defined __SSE2__
    return __builtin_ia32_movmskpd((vector)where);
#else
    return (where[0] & 1) | (where[1] & 2);
#endif
}

static inline vector root(vector a) {
#if defined __AVX2__
    return __builtin_ia32_sqrtpd256(a);
#elif defined __SSE2__
    return __builtin_ia32_sqrtpd(a);
#else
    return (vector){sqrt(a[0]), sqrt(a[1])};
#endif
}

/* What the i-th vector of a block meets of a scalar operand. */
static inline vector scalar_at(const double *element, int i) {
    return WIDTH == 1 ? spread(*element) : *(const vector *)(element + i * VECTOR % WIDTH);
}

/* By a scalar factor that is finite and not zero, TIMES is a plain product: a zero gets a sign. */
static inline mask is_ordinary(vector factor) {
    const vector size = magnitude(factor);
    return (size > 0) & (size < INFINITY);
}

static inline int are_ordinary(const double *element) {
    if (WIDTH == 1)
        return fabs(*element) > 0 && fabs(*element) < INFINITY;
    int all = 1;
    for (int i = 0; i < WIDTH / VECTOR; i++)
        all &= bits_of(is_ordinary(scalar_at(element, i))) == (1 << VECTOR) - 1;
    return all;
}

#define EACH _Pragma("GCC unroll 8") for (int i = 0; i < count; i++)
#define APPLY(result, second)                                                                      \
    EACH {                                                                                         \
        __attribute__((unused)) const vector a = held[i], b = second;                              \
        held[i] = result;                                                                          \
    }
#define BINARY_CASES(name, result)                                                                 \
    case PM_##name:                                                                                \
        APPLY(result, operand[i])                                                                  \
        break;                                                                                     \
    case PM_##name##_SCALAR:                                                                       \
        if (PM_##name != PM_TIMES)                                                                 \
            APPLY(result, scalar_at(memory + offset, i))                                           \
        else if (are_ordinary(memory + offset))                                                    \
            APPLY((a * b), scalar_at(memory + offset, i))                                          \
        else                                                                                       \
            APPLY(merge(result, keep((a * b), is_ordinary(b))), scalar_at(memory + offset, i))     \
        break;

/* Takes `count` vectors through a whole chain. Inlined with a constant count, they stay in
 * registers, and one jump is paid for each step. */
static inline __attribute__((always_inline)) void
run_block(const int32_t *step, const double *memory, double *block, const int count) {
    vector held[MAX_VECTORS];
    EACH held[i] = spread(0.0);
    for (;; step += 2) {
        const intptr_t offset = (intptr_t)step[1] * WIDTH;
        vector *operand = (vector *)(block + offset);
        switch (step[0]) {
            PM_BINARY_STEPS(BINARY_CASES)
        case PM_STORE:
            EACH operand[i] = held[i];
            break;
        case PM_NEGATIVE:
            EACH held[i] = -held[i];
            break;
        case PM_ABSOLUTE:
            EACH held[i] = magnitude(held[i]);
            break;
        case PM_SQUARE:
            EACH held[i] *= held[i];
            break;
        case PM_SQRT:
            EACH held[i] = root(held[i]);
            break;
        case PM_STOP:
            return;
        default:
            __builtin_unreachable();
        }
    }
}

#define BLOCK_CASE(count)                                                                          \
    case count:                                                                                    \
        run_block(steps, memory, block, count);                                                    \
        return;

static inline void run_chain(const int32_t *steps, int32_t length, double *memory) {
    intptr_t vectors = ((intptr_t)length * WIDTH + VECTOR - 1) / VECTOR;
    double *block = memory;
    for (; vectors >= MAX_VECTORS; vectors -= MAX_VECTORS, block += MAX_VECTORS * VECTOR)
        run_block(steps, memory, block, MAX_VECTORS);
    switch (vectors) {
        BLOCK_CASE(1)
        BLOCK_CASE(2)
        BLOCK_CASE(3)
        BLOCK_CASE(4)
        BLOCK_CASE(5)
        BLOCK_CASE(6)
        BLOCK_CASE(7)
    }
}

#endif
