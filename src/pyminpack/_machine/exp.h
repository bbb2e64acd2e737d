/* Quicker ways to the bits of np.exp. Which one has them depends on NumPy and on the processor. */
#ifndef PM_EXP_H
#define PM_EXP_H

#include <stddef.h>
#include <stdint.h>

/* The arrays must not overlap. */
typedef void pm_exp(const double *x, double *y, intptr_t length);

/* NumPy's own loop. */
pm_exp pm_numpy_exp;

/* Each returns NULL if this machine cannot run it. They need AVX2, and one caller at a time. */
pm_exp *pm_exp_like_libm(void);
pm_exp *pm_exp_like_svml(void);

#endif
