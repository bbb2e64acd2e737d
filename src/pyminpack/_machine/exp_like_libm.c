/* A vector exp for processors on which NumPy's loop calls glibc's for one element at a time.
 * rounding.h says why it has the same bits. */
#include "exp.h"
#include "rounding.h"

#ifdef PM_HAVE_AVX2
#include <immintrin.h>

enum { TABLE_BITS = 8, TABLE_SIZE = 1 << TABLE_BITS, BLOCK = 64 };

/* A result within so many units of a double leaves room for our own error and for glibc's, which in
 * its exp is under 0.511 units. */
#define SURE 0.484

/* 2^(j/256) rounded to a double, and the relative error of that. Written once, under the GIL. */
static __m128d table[TABLE_SIZE];

/* The tests allow fused multiply-adds only within a function whose name says so. */
#define WITH_FMA __attribute__((target("avx2,fma")))
#define PART WITH_FMA __attribute__((always_inline)) static inline
#define SPREAD _mm256_set1_pd
#define FMA _mm256_fmadd_pd

/* exp(x) = 2^(k/256) exp(r), with |r| < 0.00136. Finds k, in the low bits of `ks`, and exp(r) - 1.
 * Returns whether any |x| is 700 or more, or NaN. */
PART int reduce(const double *in, int count, __m256i *ks, __m256d *series) {
    /* ln(2)/256 in two parts; the first is short enough for its product with k to be exact. */
    const double step = 0x1.62e42fee00000p-9, step_rest = 0x1.a39ef35793c76p-41;
    const double to_integer = 0x1.8p52;
    __m256i widest = {0};
#pragma GCC unroll 4
    for (int i = 0; i < count; i++) {
        const __m256d x = _mm256_loadu_pd(in + 4 * i);
        const __m256d shifted = FMA(x, SPREAD(TABLE_SIZE / M_LN2), SPREAD(to_integer));
        const __m256d k = shifted - to_integer;
        const __m256d r = FMA(k, SPREAD(-step_rest), FMA(k, SPREAD(-step), x)), r2 = r * r;
        const __m256d low = FMA(r, SPREAD(1.0 / 6), SPREAD(1.0 / 2));
        ks[i] = (__m256i)shifted;
        series[i] = FMA(r2, FMA(r2, FMA(r, SPREAD(1.0 / 120), SPREAD(1.0 / 24)), low), r);
        /* The upper half of a double, less its sign, grows with its size. */
        widest = _mm256_max_epi32(widest, (__m256i)x & 0x7fffffff00000000);
    }
    return _mm256_movemask_pd((__m256d)((__m256d)widest < 700)) != 15;
}

/* Moves each history up by one bit, and sets its lowest where the mask is true. */
PART __m256i note(__m256i history, __m256i mask) {
    return _mm256_sub_epi64(_mm256_add_epi64(history, history), mask);
}

/* Before the last addition the error is under 0.0045 units in the last place. Returns the results
 * that are in doubt: for each of the four places in a vector, a bit for each vector, with the last
 * lowest. */
PART __m256i expand(const __m256i *ks, const __m256d *series, int count, double *out) {
    __m256i doubts = {0};
#pragma GCC unroll 4
    for (int i = 0; i < count; i++) {
        const uint8_t *j = (const uint8_t *)&ks[i];
        const __m256d even = _mm256_set_m128d(table[j[16]], table[j[0]]);
        const __m256d odd = _mm256_set_m128d(table[j[24]], table[j[8]]);
        const __m256d power = _mm256_unpacklo_pd(even, odd);
        const __m256d change = _mm256_unpackhi_pd(even, odd) + series[i];
        const __m256d rounded = FMA(power, change, power);
        const __m256d error = FMA(power, change, power - rounded);
        const __m256i exponent = _mm256_slli_epi64(_mm256_srli_epi64(ks[i], TABLE_BITS), 52);
        _mm256_storeu_pd(out + 4 * i, (__m256d)_mm256_add_epi64((__m256i)rounded, exponent));
        doubts = note(doubts, (__m256i)(FMA(error, SPREAD(0.5 / SURE), rounded) != rounded));
    }
    return doubts;
}

/* The far tail of a peak is exactly 0. Other results near the ends of the range are in doubt. */
PART __m256i mend_extremes(const double *in, int count, double *out, __m256i doubts) {
    __m256i ordinary = {0}, vanished = {0};
    for (int i = 0; i < count; i++) {
        const __m256d x = _mm256_loadu_pd(in + 4 * i), vanishes = (__m256d)(x < -750);
        _mm256_storeu_pd(out + 4 * i, _mm256_andnot_pd(vanishes, _mm256_loadu_pd(out + 4 * i)));
        ordinary = note(ordinary, (__m256i)((x > -700) & (x < 700)));
        vanished = note(vanished, (__m256i)vanishes);
    }
    return (doubts | ~ordinary) & ~vanished & (long long)(UINT64_MAX >> (BLOCK - count));
}

/* Up to BLOCK vectors. In one loop, each would be a chain too long to overlap with the next. */
WITH_FMA static void fused_exp_of_block(const double *x, double *y, int count) {
    __m256i ks[BLOCK];
    __m256d series[BLOCK];
    const int has_extremes = reduce(x, count, ks, series);
    __m256i doubts = expand(ks, series, count, y);
    if (has_extremes)
        doubts = mend_extremes(x, count, y, doubts);
    const uint64_t in_place[] = {doubts[0], doubts[1], doubts[2], doubts[3]};
    /* One loop for all four places ends once, and so is mispredicted once. */
    for (uint64_t any = in_place[0] | in_place[1] | in_place[2] | in_place[3]; any;
         any &= any - 1) {
        const int bit = __builtin_ctzll(any), first = 4 * (count - 1 - bit);
        unsigned places = 0;
        for (int k = 0; k < 4; k++)
            places |= (in_place[k] >> bit & 1) << k;
        do
            y[first + __builtin_ctz(places)] = exp(x[first + __builtin_ctz(places)]);
        while (places &= places - 1);
    }
}

static void evaluate(const double *x, double *y, intptr_t length) {
    const intptr_t vectors = length / 4;
    for (intptr_t i = 0; i < vectors; i += BLOCK)
        fused_exp_of_block(x + 4 * i, y + 4 * i, vectors - i < BLOCK ? vectors - i : BLOCK);
    for (intptr_t i = 4 * vectors; i < length; i++)
        y[i] = exp(x[i]);
}

pm_exp *pm_exp_like_libm(void) {
    if (!PM_LIBM_ERROR_IS_KNOWN || !__builtin_cpu_supports("fma"))
        return NULL;
    for (int j = 0; j < TABLE_SIZE; j++) {
        const long double exact = exp2l((long double)j / TABLE_SIZE);
        const double power = exact;
        table[j] = (__m128d){power, (exact - power) / power};
    }
    return evaluate;
}

#endif
