/* The problem that solvers.py times, in every form a driver takes, with a clock for its own cost.
 *
 * f(x) = g(A x) - b with g(u) = u + u^3/4, so the Jacobian diag(g') A is dense and changes with x.
 */
#include <stdlib.h>
#include <string.h>
#include <time.h>

typedef struct {
    const double *a, *b; /* A is stored by columns */
    double *slopes;      /* m numbers of work space */
    double seconds;      /* spent in the callbacks so far */
} problem;

static double now(void) {
    struct timespec clock;
    clock_gettime(CLOCK_MONOTONIC, &clock);
    return clock.tv_sec + 1e-9 * clock.tv_nsec;
}

static void multiply(const double *a, size_t m, size_t n, const double *x, double *restrict u) {
    memset(u, 0, m * sizeof *u);
    for (size_t j = 0; j < n; j++)
        for (size_t i = 0; i < m; i++)
            u[i] += a[j * m + i] * x[j];
}

static void find_slopes(problem *p, size_t m, size_t n, const double *x) {
    multiply(p->a, m, n, x, p->slopes);
    for (size_t i = 0; i < m; i++)
        p->slopes[i] = 1 + 0.75 * p->slopes[i] * p->slopes[i];
}

/* The form that pyminpack.NativeFunction takes. */
int whole(problem *p, int m, int n, const double *x, double *fvec, double *fjac, int ld, int flag) {
    const double start = now();
    if (flag == 1) {
        multiply(p->a, m, n, x, fvec);
        for (int i = 0; i < m; i++)
            fvec[i] += 0.25 * fvec[i] * fvec[i] * fvec[i] - p->b[i];
    } else {
        find_slopes(p, m, n, x);
        for (size_t j = 0; j < (size_t)n; j++)
            for (size_t i = 0; i < (size_t)m; i++)
                fjac[j * ld + i] = p->slopes[i] * p->a[j * m + i];
    }
    p->seconds += now() - start;
    return 0;
}

/* The classic forms, which have no room for a context. */
static problem *current;

static void for_hybrd(int *n, double *x, double *fvec, int *flag) {
    (void)flag;
    whole(current, *n, *n, x, fvec, NULL, 0, 1);
}

static void for_hybrj(int *n, double *x, double *fvec, double *fjac, int *ld, int *flag) {
    whole(current, *n, *n, x, fvec, fjac, *ld, *flag);
}

static void for_lmdif(int *m, int *n, double *x, double *fvec, int *flag) {
    (void)flag;
    whole(current, *m, *n, x, fvec, NULL, 0, 1);
}

static void for_lmder(int *m, int *n, double *x, double *fvec, double *fjac, int *ld, int *flag) {
    whole(current, *m, *n, x, fvec, fjac, *ld, *flag);
}

static void for_lmstr(int *m, int *n, double *x, double *fvec, double *row, int *flag) {
    if (*flag == 1) {
        whole(current, *m, *n, x, fvec, NULL, 0, 1);
        return;
    }
    const double start = now();
    const size_t i = *flag - 2;
    if (i == 0)
        find_slopes(current, *m, *n, x);
    for (size_t j = 0; j < (size_t)*n; j++)
        row[j] = current->slopes[i] * current->a[j * *m + i];
    current->seconds += now() - start;
}

typedef void *arg;
typedef void hybrd_fn(arg, arg, arg, arg, arg, arg, arg, arg, arg, arg, arg, arg, arg, arg, arg,
                      arg, arg, arg, arg, arg, arg, arg, arg, arg);
typedef void hybrj_fn(arg, arg, arg, arg, arg, arg, arg, arg, arg, arg, arg, arg, arg, arg, arg,
                      arg, arg, arg, arg, arg, arg, arg);
typedef hybrd_fn least_squares_fn; /* all three happen to take 24 addresses too */

/* Solve from x = 0 again and again through the classic symbol `driver`, and return the seconds
 * that one solve spends outside the callbacks. `form` counts from hybrd to lmstr. */
double time_classic(void *driver, int form, problem *p, int m, int n, int maxfev, int repeats,
                    double *x, double *fjac) {
    int mode = 1, nprint = 0, band = n, lr = n * (n + 1) / 2, info, nfev, njev;
    double tol = 1.49012e-8, zero = 0, factor = 100;
    double *fvec = calloc(2 * (size_t)m + 6 * n + lr, sizeof *fvec);
    if (!fvec)
        abort();
    double *wa4 = fvec + m, *diag = wa4 + m, *qtf = diag + n, *wa1 = qtf + n, *wa2 = wa1 + n;
    double *wa3 = wa2 + n, *ipvt = wa3 + n, *r = ipvt + n;
    current = p;
    p->seconds = 0;
    const double start = now();
    for (int repeat = 0; repeat < repeats; repeat++) {
        memset(x, 0, n * sizeof *x);
        if (form == 0)
            ((hybrd_fn *)driver)(for_hybrd, &n, x, fvec, &tol, &maxfev, &band, &band, &zero, diag,
                                 &mode, &factor, &nprint, &info, &nfev, fjac, &n, r, &lr, qtf, wa1,
                                 wa2, wa3, wa4);
        else if (form == 1)
            ((hybrj_fn *)driver)(for_hybrj, &n, x, fvec, fjac, &n, &tol, &maxfev, diag, &mode,
                                 &factor, &nprint, &info, &nfev, &njev, r, &lr, qtf, wa1, wa2, wa3,
                                 wa4);
        else if (form == 2)
            ((least_squares_fn *)driver)(for_lmdif, &m, &n, x, fvec, &tol, &tol, &zero, &maxfev,
                                         &zero, diag, &mode, &factor, &nprint, &info, &nfev, fjac,
                                         &m, ipvt, qtf, wa1, wa2, wa3, wa4);
        else
            ((least_squares_fn *)driver)(form == 3 ? (arg)for_lmder : (arg)for_lmstr, &m, &n, x,
                                         fvec, fjac, form == 3 ? &m : &n, &tol, &tol, &zero,
                                         &maxfev, diag, &mode, &factor, &nprint, &info, &nfev,
                                         &njev, ipvt, qtf, wa1, wa2, wa3, wa4);
    }
    const double seconds = now() - start - p->seconds;
    free(fvec);
    return seconds / repeats;
}
