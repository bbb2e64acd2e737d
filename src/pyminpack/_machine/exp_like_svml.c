/* A vector exp for processors with AVX-512, on which NumPy's loop calls Intel's SVML for one vector
 * at a time. It has SVML's formula, coefficients and order of operations, and so its bits. It gains
 * by working on several vectors at once, and by knowing that the far tail of a peak is 0. */
#include "exp.h"

#ifdef PM_HAVE_AVX2
#include <immintrin.h>

enum { LANES = 8, AT_ONCE = 4 };

/* 2^(j/16) rounded to a double, and the relative error of that. */
static const double powers[16] = {
    0x1.0000000000000p+0, 0x1.0b5586cf9890fp+0, 0x1.172b83c7d517bp+0, 0x1.2387a6e756238p+0,
    0x1.306fe0a31b715p+0, 0x1.3dea64c123422p+0, 0x1.4bfdad5362a27p+0, 0x1.5ab07dd485429p+0,
    0x1.6a09e667f3bcdp+0, 0x1.7a11473eb0187p+0, 0x1.8ace5422aa0dbp+0, 0x1.9c49182a3f090p+0,
    0x1.ae89f995ad3adp+0, 0x1.c199bdd85529cp+0, 0x1.d5818dcfba487p+0, 0x1.ea4afa2a490dap+0};
static const double power_errors[16] = {0x0.0p+0,
                                        0x1.79aa65d837b6dp-54,
                                        -0x1.01b15eaa59348p-55,
                                        0x1.68efde3a8a894p-54,
                                        0x1.34d754db0abb6p-55,
                                        0x1.59f48a72a4c6dp-55,
                                        0x1.690cebb7aafb0p-56,
                                        0x1.063e1e21c5409p-54,
                                        -0x1.3b3efbf5e2228p-54,
                                        -0x1.b32dcb94da51dp-56,
                                        0x1.db72fc1f0eab4p-55,
                                        0x1.1affc2b91ce27p-56,
                                        0x1.c1a7792cb3387p-55,
                                        0x1.36eae30af0cb3p-56,
                                        0x1.4a385a63d07a7p-56,
                                        -0x1.ff7128fd391f0p-55};

/* The tests allow fused multiply-adds only within a function whose name says so. */
#define WITH_FMA __attribute__((target("avx512f,avx512dq")))
#define PART WITH_FMA __attribute__((always_inline)) static inline
#define EACH _Pragma("GCC unroll 4") for (int i = 0; i < count; i++)
#define SPREAD _mm512_set1_pd
#define NEAREST (_MM_FROUND_TO_NEAREST_INT | _MM_FROUND_NO_EXC)
#define FMA(a, b, c) _mm512_fmadd_round_pd(a, b, c, NEAREST)

/* Up to here a result is a normal number. Beyond it, SVML has another formula. */
#define ORDINARY 700

PART __m512d look_up(const double *table, __m512d index) {
    return _mm512_permutex2var_pd(_mm512_loadu_pd(table), (__m512i)index,
                                  _mm512_loadu_pd(table + LANES));
}

/* exp(x) = 2^k exp(r), where k is x / ln(2) rounded down to a sixteenth. */
PART void ordinary_exp(const __m512d *x, __m512d *y, int count) {
    const __m512d to_sixteenths = SPREAD(0x1.8p48);
    __m512d shifted[AT_ONCE], k[AT_ONCE], r[AT_ONCE], r2[AT_ONCE], sum[AT_ONCE];
    EACH shifted[i] = _mm512_fmadd_round_pd(x[i], SPREAD(0x1.71547652b82fep0), to_sixteenths,
                                            _MM_FROUND_TO_ZERO | _MM_FROUND_NO_EXC);
    EACH k[i] = _mm512_sub_round_pd(shifted[i], to_sixteenths, NEAREST);
    EACH r[i] = FMA(k[i], SPREAD(-0x1.62e42fefa39efp-1), x[i]);
    EACH r[i] = FMA(k[i], SPREAD(-0x1.abc9e3b39803fp-56), r[i]);
    EACH r2[i] = _mm512_mul_round_pd(r[i], r[i], NEAREST);
    EACH sum[i] = FMA(r[i], SPREAD(0x1.7411836940c04p-10), SPREAD(0x1.1101cbbc265c0p-7));
    EACH sum[i] =
        FMA(sum[i], r2[i], FMA(r[i], SPREAD(0x1.55557242d68fep-5), SPREAD(0x1.5555553939732p-3)));
    EACH sum[i] =
        FMA(sum[i], r2[i], FMA(r[i], SPREAD(0x1.000000000d008p-1), SPREAD(0x1.fffffffffff70p-1)));
    EACH sum[i] = FMA(sum[i], r[i], look_up(power_errors, shifted[i]));
    EACH {
        const __m512d power = look_up(powers, shifted[i]);
        y[i] = _mm512_scalef_round_pd(FMA(sum[i], power, power), k[i], NEAREST);
    }
}

/* The lanes that are beyond ORDINARY, or NaN. */
PART __mmask8 extremes_of(__m512d x) {
    return _mm512_cmp_round_pd_mask(_mm512_abs_pd(x), SPREAD(ORDINARY), _CMP_NLT_UQ,
                                    _MM_FROUND_NO_EXC);
}

/* Up to one vector of any numbers. */
PART void any_exp(const double *in, double *out, int length) {
    const __mmask8 given = (1u << length) - 1;
    __m512d x = _mm512_maskz_loadu_pd(given, in), y;
    const __mmask8 vanishes =
        _mm512_cmp_round_pd_mask(x, SPREAD(-750), _CMP_LT_OQ, _MM_FROUND_NO_EXC);
    x = _mm512_maskz_mov_pd(~vanishes, x);
    if (extremes_of(x)) {
        /* With a gap, so that NumPy does not take the two to overlap. */
        double apart[3][LANES];
        _mm512_storeu_pd(apart[0], x);
        pm_numpy_exp(apart[0], apart[2], LANES);
        y = _mm512_loadu_pd(apart[2]);
    } else {
        ordinary_exp(&x, &y, 1);
    }
    _mm512_mask_storeu_pd(out, given, _mm512_maskz_mov_pd(~vanishes, y));
}

WITH_FMA static void fused_exp(const double *in, double *out, intptr_t length) {
    const int count = AT_ONCE;
    for (intptr_t at = 0; at < length;) {
        for (; length - at >= count * LANES; at += count * LANES) {
            __m512d x[AT_ONCE], y[AT_ONCE];
            __mmask8 extremes = 0;
            EACH extremes |= extremes_of(x[i] = _mm512_loadu_pd(in + at + i * LANES));
            if (extremes)
                break;
            ordinary_exp(x, y, count);
            EACH _mm512_storeu_pd(out + at + i * LANES, y[i]);
        }
        for (int i = 0; i < count && at < length; i++, at += LANES)
            any_exp(in + at, out + at, length - at < LANES ? length - at : LANES);
    }
}

pm_exp *pm_exp_like_svml(void) {
    return __builtin_cpu_supports("avx512dq") ? fused_exp : NULL;
}

#endif
