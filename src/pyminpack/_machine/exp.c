/* Finds by trial which exp of our own has NumPy's bits, and puts it in the place of NumPy's. */
#include "exp.h"

#include "code.h"

#include <math.h>
#include <string.h>

#ifdef PM_HAVE_AVX2

enum { PROBES = 4096 };

/* Written once, under the GIL. */
static pm_loop numpy_loop;
static pm_exp *chosen;

void pm_numpy_exp(const double *x, double *y, intptr_t length) {
    numpy_loop.function((char *[]){(char *)x, (char *)y}, &length,
                        (intptr_t[]){sizeof *x, sizeof *y}, numpy_loop.data);
}

static void exp_loop(char **operands, const intptr_t *lengths, const intptr_t *strides,
                     void *data) {
    if (strides[0])
        chosen((const double *)operands[0], (double *)operands[1], lengths[0]);
    else
        numpy_loop.function(operands, lengths, strides, data);
}

/* Two good formulas differ for about one argument in twenty. */
static int has_numpys_bits(pm_exp *candidate) {
    /* The gaps keep NumPy from taking the path for arrays that overlap. */
    static double x[PROBES + 8], ours[PROBES + 8], numpys[PROBES + 8];
    if (!candidate)
        return 0;
    for (int i = 0; i < PROBES; i++)
        x[i] = (i - PROBES / 2) * (M_PI / 64);
    candidate(x, ours, PROBES);
    pm_numpy_exp(x, numpys, PROBES);
    return memcmp(ours, numpys, sizeof ours) == 0;
}

void pm_speed_up_exp(pm_loop *loop) {
    if (!numpy_loop.function) {
        numpy_loop = *loop;
        if (!has_numpys_bits(chosen = pm_exp_like_svml()) &&
            !has_numpys_bits(chosen = pm_exp_like_libm()))
            chosen = NULL;
    }
    if (chosen && loop->function == numpy_loop.function)
        loop->function = exp_loop;
}

#else

void pm_speed_up_exp(pm_loop *loop) {
    (void)loop;
}

#endif
