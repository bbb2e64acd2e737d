/* A vector exp for processors on which NumPy's loop calls glibc's for one element at a time.
 * rounding.h says why it has the same bits. */
#include "code.h"
#include "rounding.h"

#if defined PM_HAVE_AVX2 && PM_LIBM_ERROR_IS_KNOWN
#include <immintrin.h>

enum { TABLE_BITS = 8, TABLE_SIZE = 1 << TABLE_BITS, BLOCK = 64, PROBES = 2048 };

/* 2^(j/256) rounded to a double, and the relative error of that. Written once, under the GIL. */
static __m128d table[TABLE_SIZE];
static pm_loop numpy_exp;

static void call_numpy(const double *x, double *y, intptr_t length) {
    numpy_exp.function((char *[]){(char *)x, (char *)y}, &length,
                       (intptr_t[]){sizeof *x, sizeof *y}, numpy_exp.data);
}

/* exp(x) = 2^(k/256) exp(r), with |r| < 0.00136. Before the last addition the error is under 0.006
 * units in the last place. Returns a bit for each of the four results that is in doubt. */
__attribute__((target("avx2"))) static inline uint64_t exp_of_four(const double *in, double *out) {
    /* ln(2)/256 in two parts; the first is short enough for its product with k to be exact. */
    const double step = 0x1.62e42fee00000p-9, step_rest = 0x1.a39ef35793c76p-41;
    const double to_integer = 0x1.8p52;
    const __m256d x = _mm256_loadu_pd(in);
    const __m256d shifted = x * (TABLE_SIZE / M_LN2) + to_integer, k = shifted - to_integer;
    const __m256d r = (x - k * step) - k * step_rest, r2 = r * r;

    const __m256i bits = (__m256i)shifted, j = bits & (TABLE_SIZE - 1);
    const __m256d even = _mm256_set_m128d(table[j[2]], table[j[0]]);
    const __m256d odd = _mm256_set_m128d(table[j[3]], table[j[1]]);
    const __m256d power = _mm256_unpacklo_pd(even, odd), rest = _mm256_unpackhi_pd(even, odd);

    const __m256d series = r2 * ((1.0 / 2 + r * (1.0 / 6)) + r2 * (1.0 / 24 + r * (1.0 / 120)));
    const __m256d change = power * (r + (series + rest));
    const __m256d rounded = power + change, error = change - (rounded - power);
    const __m256i exponent = _mm256_slli_epi64(_mm256_srli_epi64(bits, TABLE_BITS), 52);

    /* The far tail of a peak is exactly 0. */
    const __m256i vanishes = (__m256i)(x < -750);
    const __m256i is_sure = (__m256i)(PM_ROUNDS_SAFELY(rounded, error) & (x * x < 700 * 700));
    _mm256_storeu_pd(out, (__m256d)(_mm256_add_epi64((__m256i)rounded, exponent) & ~vanishes));
    return 15 ^ _mm256_movemask_pd((__m256d)(is_sure | vanishes));
}

/* From 4 to BLOCK elements. The last four may overlap the four before them. */
__attribute__((target("avx2"))) static void exp_of_block(const double *x, double *y, int length) {
    uint64_t doubts = 0;
    for (int i = 0; i < length - 4; i += 4)
        doubts |= exp_of_four(x + i, y + i) << i;
    doubts |= exp_of_four(x + length - 4, y + length - 4) << (length - 4);
    for (; doubts; doubts &= doubts - 1)
        y[__builtin_ctzll(doubts)] = exp(x[__builtin_ctzll(doubts)]);
}

static void exp_loop(char **operands, const intptr_t *lengths, const intptr_t *strides,
                     void *data) {
    const double *x = (const double *)operands[0];
    double *y = (double *)operands[1];
    intptr_t left = lengths[0];
    if (left < 4 || !strides[0]) {
        numpy_exp.function(operands, lengths, strides, data);
        return;
    }
    while (left) {
        const int length = left <= BLOCK ? left : left < BLOCK + 4 ? BLOCK - 4 : BLOCK;
        exp_of_block(x, y, length);
        x += length, y += length, left -= length;
    }
}

/* NumPy's own vector code differs from glibc for about one argument in twenty. */
static int numpy_calls_libm(void) {
    /* The gap keeps NumPy from taking the path for arrays that overlap. */
    static double x[PROBES + 8], y[PROBES + 8];
    for (int i = 0; i < PROBES; i++)
        x[i] = (i - PROBES / 2) * (M_PI / 64);
    call_numpy(x, y, PROBES);
    for (int i = 0; i < PROBES; i++)
        if (y[i] != exp(x[i]))
            return 0;
    return 1;
}

void pm_speed_up_exp(pm_loop *loop) {
    static int is_usable;
    if (!numpy_exp.function) {
        numpy_exp = *loop;
        is_usable = numpy_calls_libm();
        for (int j = 0; is_usable && j < TABLE_SIZE; j++) {
            const long double exact = exp2l((long double)j / TABLE_SIZE);
            const double power = exact;
            table[j] = (__m128d){power, (exact - power) / power};
        }
    }
    if (is_usable && loop->function == numpy_exp.function)
        loop->function = exp_loop;
}

#else

void pm_speed_up_exp(pm_loop *loop) {
    (void)loop;
}

#endif
