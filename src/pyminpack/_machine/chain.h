/* Runs a chain. The memory holds WIDTH problems side by side: an element is WIDTH doubles, one
 * for each problem, and operands count elements. */
#ifndef PM_CHAIN_H
#define PM_CHAIN_H

#include "code.h"

#include <math.h>
#include <stddef.h>

#ifndef WIDTH
#define WIDTH 1
#endif

#if defined __AVX512F__
#include <immintrin.h>
#define VECTOR 8
#elif defined __AVX2__
#define VECTOR 4
#else
#define VECTOR 2
#endif
/* Every number of vectors up to this has a function of its own. */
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
#if defined __AVX512F__
    return _mm512_movepi64_mask((__m512i)where);
#elif defined __AVX2__
    return __builtin_ia32_movmskpd256((vector)where);
#elif defined __SSE2__
    return __builtin_ia32_movmskpd((vector)where);
#else
    return (where[0] & 1) | (where[1] & 2);
#endif
}

static inline vector root(vector a) {
#if defined __AVX512F__
    return _mm512_sqrt_pd(a);
#elif defined __AVX2__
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
    /* Zero times an infinity is NaN, which fails the comparison. */
    vector all = (vector)(spread(0.0) == 0);
    for (int i = 0; i < WIDTH / VECTOR; i++)
        all = keep(all, magnitude(scalar_at(element, i)) > scalar_at(element, i) * 0.0);
    return bits_of((mask)all) == (1 << VECTOR) - 1;
}

#define EACH _Pragma("GCC unroll 12") for (int i = 0; i < COUNT; i++)
#define OPERAND ((vector *)(block + (intptr_t)step[1] * WIDTH))
#define APPLY(result, second)                                                                      \
    EACH {                                                                                         \
        __attribute__((unused)) const vector a = held[i], b = second;                              \
        held[i] = result;                                                                          \
    }

/* Each step has its own jump to the next, which a processor predicts better than one switch. */
#define NEXT_STEP() goto *places[*(step += 2)]
#define PLACE(name) &&name,
#define PLACE_PAIR(name, result) &&name, &&name##_SCALAR,
#define BINARY_STEP(name, result)                                                                  \
    name:                                                                                          \
    operand = OPERAND;                                                                             \
    APPLY(result, operand[i]);                                                                     \
    NEXT_STEP();                                                                                   \
    name##_SCALAR : scalar = memory + (intptr_t)step[1] * WIDTH;                                   \
    if (PM_##name != PM_TIMES) {                                                                   \
        APPLY(result, scalar_at(scalar, i));                                                       \
    } else if (are_ordinary(scalar)) {                                                             \
        APPLY((a * b), scalar_at(scalar, i));                                                      \
    } else {                                                                                       \
        APPLY(merge(result, keep((a * b), is_ordinary(b))), scalar_at(scalar, i));                 \
    }                                                                                              \
    NEXT_STEP();

#define JOIN(a, b) a##b
#define RUN_BLOCKS_OF(count) JOIN(run_blocks_of_, count)
#define COUNT 1
#include "chain_blocks.h"
#define COUNT 2
#include "chain_blocks.h"
#define COUNT 3
#include "chain_blocks.h"
#define COUNT 4
#include "chain_blocks.h"
#define COUNT 5
#include "chain_blocks.h"
#define COUNT 6
#include "chain_blocks.h"
#define COUNT 7
#include "chain_blocks.h"
#define COUNT 8
#include "chain_blocks.h"

/* Longer blocks pay for fewer jumps. Each must begin at the first lane of an element. */
#if WIDTH > 1 && 12 * VECTOR % WIDTH == 0
#define LONG_BLOCK 12
#define COUNT LONG_BLOCK
#include "chain_blocks.h"
#endif

static inline void run_chain(const int32_t *steps, int32_t length, double *memory) {
    static __typeof__(run_blocks_of_1) *const runners[] = {
        run_blocks_of_1, run_blocks_of_2, run_blocks_of_3, run_blocks_of_4,
        run_blocks_of_5, run_blocks_of_6, run_blocks_of_7};
    size_t left = ((size_t)length * WIDTH + VECTOR - 1) / VECTOR;
    double *rest = memory;
#ifdef LONG_BLOCK
    rest += (left - left % LONG_BLOCK) * VECTOR;
    left %= LONG_BLOCK;
    if (rest > memory)
        RUN_BLOCKS_OF(LONG_BLOCK)(steps, memory, memory, rest);
#endif
    if (left >= MAX_VECTORS) {
        double *block = rest;
        rest += (left - left % MAX_VECTORS) * VECTOR;
        left %= MAX_VECTORS;
        run_blocks_of_8(steps, memory, block, rest);
    }
    if (left)
        runners[left - 1](steps, memory, rest, rest);
}

#endif
