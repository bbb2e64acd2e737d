/* Getting the C library's bits without calling it.
 *
 * Since version 2.28, glibc's exp, and its pow for results of moderate size, err by less than 0.515
 * units in the last place. So where the true result lies within 0.485 units of a double, they must
 * return that double. Quicker code can find it, and leave the other cases to the library. */
#ifndef PM_ROUNDING_H
#define PM_ROUNDING_H

#include <math.h>

#if defined __GLIBC__ && (__GLIBC__ > 2 || __GLIBC_MINOR__ >= 28)
#define PM_LIBM_ERROR_IS_KNOWN 1
#else
#define PM_LIBM_ERROR_IS_KNOWN 0
#endif

/* Whether `rounded + error` is within 0.475 units of `rounded`, for doubles or vectors of them.
 * That leaves 0.01 units for a mistake in `error`. */
#define PM_ROUNDS_SAFELY(rounded, error) ((rounded) + (error) * (0.5 / 0.475) == (rounded))

/* Whether pow(x, 2) is x * x, for the same. By Dekker's product: the halves of x multiply without
 * rounding. */
#define PM_SQUARE_IS_SAFE(x)                                                                       \
    __extension__({                                                                                \
        const __typeof__(x) wide = (x) * (0x1p27 + 1), high = wide - (wide - (x));                 \
        const __typeof__(x) low = (x) - high, square = (x) * (x);                                  \
        PM_ROUNDS_SAFELY(square, ((high * high - square) + 2 * high * low) + low * low);           \
    })

/* The sizes of x for which that test holds. */
#define PM_IS_MODERATE(size) (((size) > 0x1p-64) & ((size) < 0x1p64))

static inline double pm_pow(double x, double exponent) {
    if (PM_LIBM_ERROR_IS_KNOWN && exponent == 2 && PM_IS_MODERATE(fabs(x)) && PM_SQUARE_IS_SAFE(x))
        return x * x;
    return pow(x, exponent);
}

#endif
