/* What turns Argonne's source into SciPy's C port, as far as its results show: IEEE constants, and
 * one element too many where qrfac computes a column's norm afresh. That element is the top of the
 * next column or, after the last, whatever follows the matrix in memory. */
#include <float.h>
#include <string.h>

double enorm_(const int *n, const double *x);

double beyond_the_matrix;

double dpmpar_(const int *i) {
    return (const double[]){DBL_EPSILON, DBL_MIN, DBL_MAX}[*i - 1];
}

double overrd_(const int *n, const double *x, const int *later_columns) {
    const int longer = *n + 1;
    double copy[longer];
    memcpy(copy, x, *n * sizeof(double));
    copy[*n] = *later_columns ? x[*n] : beyond_the_matrix;
    return enorm_(&longer, copy);
}
