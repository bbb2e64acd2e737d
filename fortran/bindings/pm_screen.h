/* Candidate starts for a batch of curves, as the core's screen_starts takes them. */
#ifndef PM_SCREEN_H
#define PM_SCREEN_H

#include "pm_batch.h"

/* `count` curves of m points, and a model of n parameters, k of which it is linear in. */
struct pm_screen_job {
    int64_t count, m, n, k, groups, group_size;
    pm_table candidates;   /* (groups, group_size, n) */
    pm_table y;            /* m, already multiplied by the weights; never shared */
    pm_table weights;      /* m; zero at a point to leave out */
    pm_table probes;       /* k: a second value of each linear parameter, within its bounds */
    pm_table lower, upper; /* k */
    const int64_t *linear; /* (k): which parameters, counted from 1 */
    double f_scale;
    int loss;
    int shares_values; /* whether x, and every table but y and the weights, is the same for all */
    /* The best of each group. If none is usable, the cost is infinite and `params` is left alone.
     */
    double *costs;  /* (count, groups) */
    double *params; /* (count, groups, n) */
};

#endif
