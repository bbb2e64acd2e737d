/* The boundary between C and the Fortran core.
 *
 * Matrices are stored by columns, and every buffer belongs to the caller. The core keeps no
 * state, prints nothing and never ends the process. */
#ifndef PM_CORE_H
#define PM_CORE_H

#include <stdint.h>

/* epsilon, tiny and huge as netlib's dpmpar spells them: to twelve digits. */
#define PM_ARGONNE_CONSTANTS 2.22044604926e-16, 2.22507385852e-308, 1.79769313485e308

typedef struct {
    double epsilon, tiny, huge;
    int (*poll)(void *context); /* may be NULL; once nonzero, long kernels return early */
    void *context;
} pm_environment;

typedef struct {
    double ftol, xtol, gtol, epsfcn, factor;
    int maxfev, mode;
} pm_options;

/* The user's function. lmstr's takes a row of the Jacobian in place of fjac and ldfjac. */
typedef void pm_hybrd_fcn(int *n, double *x, double *fvec, int *iflag);
typedef void pm_hybrj_fcn(int *n, double *x, double *fvec, double *fjac, int *ldfjac, int *iflag);
typedef void pm_lmdif_fcn(int *m, int *n, double *x, double *fvec, int *iflag);
typedef void pm_lmder_fcn(int *m, int *n, double *x, double *fvec, double *fjac, int *ldfjac,
                          int *iflag);
typedef void pm_lmstr_fcn(int *m, int *n, double *x, double *fvec, double *row, int *iflag);

/* MINPACK's 23 routines as X(result, name, parameters...). The core's take an environment first. */
#define PM_MINPACK_ROUTINES(X)                                                                     \
    X(void, hybrd, pm_hybrd_fcn *fcn, int *n, double *x, double *fvec, double *xtol, int *maxfev,  \
      int *ml, int *mu, double *epsfcn, double *diag, int *mode, double *factor, int *nprint,      \
      int *info, int *nfev, double *fjac, int *ldfjac, double *r, int *lr, double *qtf,            \
      double *wa1, double *wa2, double *wa3, double *wa4)                                          \
    X(void, hybrj, pm_hybrj_fcn *fcn, int *n, double *x, double *fvec, double *fjac, int *ldfjac,  \
      double *xtol, int *maxfev, double *diag, int *mode, double *factor, int *nprint, int *info,  \
      int *nfev, int *njev, double *r, int *lr, double *qtf, double *wa1, double *wa2,             \
      double *wa3, double *wa4)                                                                    \
    X(void, lmdif, pm_lmdif_fcn *fcn, int *m, int *n, double *x, double *fvec, double *ftol,       \
      double *xtol, double *gtol, int *maxfev, double *epsfcn, double *diag, int *mode,            \
      double *factor, int *nprint, int *info, int *nfev, double *fjac, int *ldfjac, int *ipvt,     \
      double *qtf, double *wa1, double *wa2, double *wa3, double *wa4)                             \
    X(void, lmder, pm_lmder_fcn *fcn, int *m, int *n, double *x, double *fvec, double *fjac,       \
      int *ldfjac, double *ftol, double *xtol, double *gtol, int *maxfev, double *diag, int *mode, \
      double *factor, int *nprint, int *info, int *nfev, int *njev, int *ipvt, double *qtf,        \
      double *wa1, double *wa2, double *wa3, double *wa4)                                          \
    X(void, lmstr, pm_lmstr_fcn *fcn, int *m, int *n, double *x, double *fvec, double *fjac,       \
      int *ldfjac, double *ftol, double *xtol, double *gtol, int *maxfev, double *diag, int *mode, \
      double *factor, int *nprint, int *info, int *nfev, int *njev, int *ipvt, double *qtf,        \
      double *wa1, double *wa2, double *wa3, double *wa4)                                          \
    X(void, hybrd1, pm_hybrd_fcn *fcn, int *n, double *x, double *fvec, double *tol, int *info,    \
      double *wa, int *lwa)                                                                        \
    X(void, hybrj1, pm_hybrj_fcn *fcn, int *n, double *x, double *fvec, double *fjac, int *ldfjac, \
      double *tol, int *info, double *wa, int *lwa)                                                \
    X(void, lmdif1, pm_lmdif_fcn *fcn, int *m, int *n, double *x, double *fvec, double *tol,       \
      int *info, int *iwa, double *wa, int *lwa)                                                   \
    X(void, lmder1, pm_lmder_fcn *fcn, int *m, int *n, double *x, double *fvec, double *fjac,      \
      int *ldfjac, double *tol, int *info, int *ipvt, double *wa, int *lwa)                        \
    X(void, lmstr1, pm_lmstr_fcn *fcn, int *m, int *n, double *x, double *fvec, double *fjac,      \
      int *ldfjac, double *tol, int *info, int *ipvt, double *wa, int *lwa)                        \
    X(void, chkder, int *m, int *n, double *x, double *fvec, double *fjac, int *ldfjac,            \
      double *xp, double *fvecp, int *mode, double *err)                                           \
    X(double, dpmpar, int *i)                                                                      \
    X(double, enorm, int *n, double *x)                                                            \
    X(void, qrfac, int *m, int *n, double *a, int *lda, int *pivot, int *ipvt, int *lipvt,         \
      double *rdiag, double *acnorm, double *wa)                                                   \
    X(void, qform, int *m, int *n, double *q, int *ldq, double *wa)                                \
    X(void, qrsolv, int *n, double *r, int *ldr, int *ipvt, double *diag, double *qtb, double *x,  \
      double *sdiag, double *wa)                                                                   \
    X(void, lmpar, int *n, double *r, int *ldr, int *ipvt, double *diag, double *qtb,              \
      double *delta, double *par, double *x, double *sdiag, double *wa1, double *wa2)              \
    X(void, dogleg, int *n, double *r, int *lr, double *diag, double *qtb, double *delta,          \
      double *x, double *wa1, double *wa2)                                                         \
    X(void, r1updt, int *m, int *n, double *s, int *ls, double *u, double *v, double *w,           \
      int *sing)                                                                                   \
    X(void, r1mpyq, int *m, int *n, double *a, int *lda, double *v, double *w)                     \
    X(void, rwupdt, int *n, double *r, int *ldr, double *w, double *b, double *alpha,              \
      double *cosines, double *sines)                                                              \
    X(void, fdjac1, pm_hybrd_fcn *fcn, int *n, double *x, double *fvec, double *fjac, int *ldfjac, \
      int *iflag, int *ml, int *mu, double *epsfcn, double *wa1, double *wa2)                      \
    X(void, fdjac2, pm_lmdif_fcn *fcn, int *m, int *n, double *x, double *fvec, double *fjac,      \
      int *ldfjac, int *iflag, double *epsfcn, double *wa)

/* The rest of the core, listed in the same way. ipvt and `lost` count from 1.
 *
 * minimum_status takes the residual's `norms` at the start, at the last Jacobian and at the end,
 * and `work` of 2n. */
#define PM_OWN_ROUTINES(X)                                                                         \
    X(int, root_status, const pm_options *options, int info, int64_t n, const double *start,       \
      double start_norm, const double *x, const double *fvec, const double *slopes,                \
      const double *packed_r)                                                                      \
    X(int, minimum_status, const pm_options *options, int info, int differences, int64_t n,        \
      const double *start, const double *norms, const double *x, const double *r, int64_t ldr,     \
      const int *ipvt, const double *qtf, const double *diag, double *work, int64_t *lost)

/* The core as compiled for one instruction set. */
typedef struct {
    const char *isa;
#define PM_FIELD(result, name, ...) result (*name)(const pm_environment *, __VA_ARGS__);
    PM_MINPACK_ROUTINES(PM_FIELD)
    PM_OWN_ROUTINES(PM_FIELD)
} pm_core;

struct pm_model;
struct pm_fit_job;
struct pm_root_job;
struct pm_screen_job;

/* The routines that take a batch. Only their lanes are wide enough to gain from AVX-512. */
#define PM_BATCH_ROUTINES(X)                                                                       \
    X(int, fit_curves, const struct pm_model *model, const struct pm_fit_job *job)                 \
    X(int, find_roots, const struct pm_model *model, const struct pm_root_job *job)                \
    X(int, screen_starts, const struct pm_model *model, const struct pm_screen_job *job)

typedef struct {
    const char *isa;
    PM_BATCH_ROUTINES(PM_FIELD)
} pm_batch_core;
#undef PM_FIELD

/* Whether to run such code: the processor has it, and PYMINPACK_ISA names no narrower set. */
int pm_use_avx2(void);
int pm_use_avx512(void);

const pm_core *pm_select_core(void);
const pm_batch_core *pm_select_batch_core(void);

#endif
