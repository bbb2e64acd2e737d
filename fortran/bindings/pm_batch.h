/* A batch of problems, as the core's fit_curves and find_roots take it. */
#ifndef PM_BATCH_H
#define PM_BATCH_H

#include "pm_core.h"

/* A row for each problem, `stride` elements apart. With a stride of 0 they share one row, and an
 * optional table that is left out has a NULL `first`. */
typedef struct {
    double *first;
    int64_t stride;
} pm_table;

/* The core works on this many problems at a time, and takes an array of as many models. They
 * differ only in their contexts, which may also be the same. */
enum { PM_MODELS = 4 };

enum { PM_FIT_COUNTS = 7, PM_ROOT_COUNTS = 4 };

/* `count` curves of m points, and a model of n parameters. */
struct pm_fit_job {
    pm_options options;
    int64_t count, m, n;
    pm_table y, weights;    /* m each; weights are 1/sigma, and optional */
    pm_table start;         /* n */
    pm_table lower, upper;  /* n; both or neither, with the start between them */
    pm_table diag;          /* optional; one row, for the free parameters */
    const int8_t *keep;     /* optional; (count, m): zero for a point to leave out */
    const int8_t *is_fixed; /* (n) */
    const double *whitener; /* optional; (m, m): the lower Cholesky factor for the points kept */
    double f_scale;         /* 0 to take it from each fit's residuals */
    int loss, exact, absolute_sigma, retry, refine;
    /* The results. */
    /* Without cov, a run is neither checked nor refined: it gives params, chisq and info alone. */
    pm_table params, cov, stderr_, chisq;
    pm_table residuals, curve_cov; /* optional; curve_cov has no NaN for marked parameters */
    pm_table f_scales;             /* optional; the f_scale that each fit ended with */
    pm_table jacobian;             /* optional; see record_jacobian in pm_fit_results.f90 */
    int *counts;                   /* status, info, nfev, njev, dof, rank and refined of each */
    int8_t *marks;                 /* (count, n); see pm_fit_jobs.f90 */
};

/* `count` systems of n equations. */
struct pm_root_job {
    pm_options options;
    int64_t count, n;
    pm_table start, diag; /* diag is optional, and one row */
    int exact;
    /* The results. */
    pm_table x, fvec, fnorm;
    int *counts; /* status, info, nfev and njev of each */
};

#endif
