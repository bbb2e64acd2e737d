/* MINPACK's classic symbols: the core's routines with Argonne's constants. */
#include "neighbours.h"
#include "pm_core.h"

#include <stddef.h>

#pragma GCC visibility push(default)
#include "minpack.h"
#pragma GCC visibility pop

static const pm_environment argonne = {PM_ARGONNE_CONSTANTS, NULL, NULL};

#define ARGUMENTS_hybrd                                                                            \
    fcn, n, x, fvec, xtol, maxfev, ml, mu, epsfcn, diag, mode, factor, nprint, info, nfev, fjac,   \
        ldfjac, r, lr, qtf, wa1, wa2, wa3, wa4
#define ARGUMENTS_hybrj                                                                            \
    fcn, n, x, fvec, fjac, ldfjac, xtol, maxfev, diag, mode, factor, nprint, info, nfev, njev, r,  \
        lr, qtf, wa1, wa2, wa3, wa4
#define ARGUMENTS_lmdif                                                                            \
    fcn, m, n, x, fvec, ftol, xtol, gtol, maxfev, epsfcn, diag, mode, factor, nprint, info, nfev,  \
        fjac, ldfjac, ipvt, qtf, wa1, wa2, wa3, wa4
#define ARGUMENTS_lmder                                                                            \
    fcn, m, n, x, fvec, fjac, ldfjac, ftol, xtol, gtol, maxfev, diag, mode, factor, nprint, info,  \
        nfev, njev, ipvt, qtf, wa1, wa2, wa3, wa4
#define ARGUMENTS_lmstr                                                                            \
    fcn, m, n, x, fvec, fjac, ldfjac, ftol, xtol, gtol, maxfev, diag, mode, factor, nprint, info,  \
        nfev, njev, ipvt, qtf, wa1, wa2, wa3, wa4
#define ARGUMENTS_hybrd1 fcn, n, x, fvec, tol, info, wa, lwa
#define ARGUMENTS_hybrj1 fcn, n, x, fvec, fjac, ldfjac, tol, info, wa, lwa
#define ARGUMENTS_lmdif1 fcn, m, n, x, fvec, tol, info, iwa, wa, lwa
#define ARGUMENTS_lmder1 fcn, m, n, x, fvec, fjac, ldfjac, tol, info, ipvt, wa, lwa
#define ARGUMENTS_lmstr1 fcn, m, n, x, fvec, fjac, ldfjac, tol, info, ipvt, wa, lwa
#define ARGUMENTS_chkder m, n, x, fvec, fjac, ldfjac, xp, fvecp, mode, err
#define ARGUMENTS_dpmpar i
#define ARGUMENTS_enorm n, x
#define ARGUMENTS_qrfac m, n, a, lda, pivot, ipvt, lipvt, rdiag, acnorm, wa
#define ARGUMENTS_qform m, n, q, ldq, wa
#define ARGUMENTS_qrsolv n, r, ldr, ipvt, diag, qtb, x, sdiag, wa
#define ARGUMENTS_lmpar n, r, ldr, ipvt, diag, qtb, delta, par, x, sdiag, wa1, wa2
#define ARGUMENTS_dogleg n, r, lr, diag, qtb, delta, x, wa1, wa2
#define ARGUMENTS_r1updt m, n, s, ls, u, v, w, sing
#define ARGUMENTS_r1mpyq m, n, a, lda, v, w
#define ARGUMENTS_rwupdt n, r, ldr, w, b, alpha, cosines, sines
#define ARGUMENTS_fdjac1 fcn, n, x, fvec, fjac, ldfjac, iflag, ml, mu, epsfcn, wa1, wa2
#define ARGUMENTS_fdjac2 fcn, m, n, x, fvec, fjac, ldfjac, iflag, epsfcn, wa

#define DEFINE(result, name, ...)                                                                  \
    result name##_(__VA_ARGS__) {                                                                  \
        return pm_select_core()->name(&argonne, ARGUMENTS_##name);                                 \
    }
PM_MINPACK_ROUTINES(DEFINE)

#ifdef PM_VERSIONED_SYMBOLS
/* The older version of each symbol, which passes a call on to the MINPACK it was meant for. */
#define DEFINE_OLDER(result, name, ...)                                                            \
    __attribute__((visibility("default"))) result pm_older_##name(__VA_ARGS__) {                   \
        result (*meant)(__VA_ARGS__) = pm_routine_meant(__builtin_return_address(0), #name "_");   \
        return (meant ? meant : name##_)(ARGUMENTS_##name);                                        \
    }                                                                                              \
    __asm__(".symver pm_older_" #name ", " #name "_@PYMINPACK_0");
PM_MINPACK_ROUTINES(DEFINE_OLDER)
#endif
