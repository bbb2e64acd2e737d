/* MINPACK's 23 double-precision routines, as pyminpack provides them to C and C++.
 *
 * These are Fortran calling sequences: every argument is a pointer, matrices are stored by columns
 * a leading dimension apart, and ipvt counts from 1. All storage is the caller's, so solves may
 * nest and may run in several threads.
 *
 * The drivers share these arguments:
 *   x       (n) the start on the way in, the last accepted point on the way out
 *   fvec    (m, or n for equations) receives the function's values at that point
 *   maxfev  the solve ends once nfev, the count of evaluations, has reached it
 *   epsfcn  the relative error of the function, which sets the difference step; 0 means epsilon
 *   diag    (n) scales of the unknowns: given, and positive, if mode is 2; otherwise computed
 *   factor  the first trust radius, as a multiple of |diag x|; 100 is usual
 *   nprint  if positive, fcn is called with iflag 0 every nprint iterations and at the end
 *   info    0 for improper input, fcn's iflag if it stopped the solve, or as listed below */
#ifndef PYMINPACK_MINPACK_H
#define PYMINPACK_MINPACK_H

#ifdef __cplusplus
extern "C" {
#endif

/* The caller's function. Where it has no Jacobian to give, it fills fvec for any positive iflag.
 * Otherwise iflag 1 asks for fvec and iflag 2 for fjac; lmstr asks for row i (from 1) with iflag
 * i + 1. Setting iflag negative stops the solve. */
typedef void minpack_hybrd_fcn(int *n, double *x, double *fvec, int *iflag);
typedef void minpack_hybrj_fcn(int *n, double *x, double *fvec, double *fjac, int *ldfjac,
                               int *iflag);
typedef void minpack_lmdif_fcn(int *m, int *n, double *x, double *fvec, int *iflag);
typedef void minpack_lmder_fcn(int *m, int *n, double *x, double *fvec, double *fjac, int *ldfjac,
                               int *iflag);
typedef void minpack_lmstr_fcn(int *m, int *n, double *x, double *fvec, double *row, int *iflag);

/* Equations. info: 1 the trust radius is within xtol of |diag x|; 2 maxfev was reached; 3 xtol is
 * too small; 4 five Jacobians, or 5 ten steps, brought little progress. */

/* A root of n equations, by Powell's hybrid method with forward differences. The Jacobian has ml
 * diagonals below the main one and mu above; n - 1 each means dense. fjac (ldfjac >= n) receives Q,
 * r (lr >= n(n+1)/2) the rows of R, and qtf (n) Q'f. wa1 to wa4 hold n each. */
void hybrd_(minpack_hybrd_fcn *fcn, int *n, double *x, double *fvec, double *xtol, int *maxfev,
            int *ml, int *mu, double *epsfcn, double *diag, int *mode, double *factor, int *nprint,
            int *info, int *nfev, double *fjac, int *ldfjac, double *r, int *lr, double *qtf,
            double *wa1, double *wa2, double *wa3, double *wa4);

/* hybrd with the caller's Jacobian. */
void hybrj_(minpack_hybrj_fcn *fcn, int *n, double *x, double *fvec, double *fjac, int *ldfjac,
            double *xtol, int *maxfev, double *diag, int *mode, double *factor, int *nprint,
            int *info, int *nfev, int *njev, double *r, int *lr, double *qtf, double *wa1,
            double *wa2, double *wa3, double *wa4);

/* hybrd with default settings; lwa >= n(3n+13)/2. Reports info 5 as 4. */
void hybrd1_(minpack_hybrd_fcn *fcn, int *n, double *x, double *fvec, double *tol, int *info,
             double *wa, int *lwa);

/* hybrj with default settings; lwa >= n(n+13)/2. Reports info 5 as 4. */
void hybrj1_(minpack_hybrj_fcn *fcn, int *n, double *x, double *fvec, double *fjac, int *ldfjac,
             double *tol, int *info, double *wa, int *lwa);

/* Least squares. info: 1 the sum of squares has settled to ftol; 2 x has settled to xtol; 3 both;
 * 4 fvec is orthogonal to the Jacobian's columns within gtol; 5 maxfev was reached; 6 ftol, 7 xtol
 * or 8 gtol is too small. */

/* The least sum of m >= n squares, by Levenberg-Marquardt with forward differences. The top of fjac
 * (ldfjac >= m) receives the R of J P = Q R, ipvt (n) the permutation P, and qtf (n) the start of
 * Q'f. wa1 to wa3 hold n each and wa4 holds m. */
void lmdif_(minpack_lmdif_fcn *fcn, int *m, int *n, double *x, double *fvec, double *ftol,
            double *xtol, double *gtol, int *maxfev, double *epsfcn, double *diag, int *mode,
            double *factor, int *nprint, int *info, int *nfev, double *fjac, int *ldfjac, int *ipvt,
            double *qtf, double *wa1, double *wa2, double *wa3, double *wa4);

/* lmdif with the caller's Jacobian. */
void lmder_(minpack_lmder_fcn *fcn, int *m, int *n, double *x, double *fvec, double *fjac,
            int *ldfjac, double *ftol, double *xtol, double *gtol, int *maxfev, double *diag,
            int *mode, double *factor, int *nprint, int *info, int *nfev, int *njev, int *ipvt,
            double *qtf, double *wa1, double *wa2, double *wa3, double *wa4);

/* lmder with the Jacobian given row by row, so that ldfjac >= n is enough. */
void lmstr_(minpack_lmstr_fcn *fcn, int *m, int *n, double *x, double *fvec, double *fjac,
            int *ldfjac, double *ftol, double *xtol, double *gtol, int *maxfev, double *diag,
            int *mode, double *factor, int *nprint, int *info, int *nfev, int *njev, int *ipvt,
            double *qtf, double *wa1, double *wa2, double *wa3, double *wa4);

/* lmdif with default settings; iwa holds n and lwa >= mn + 5n + m. Reports info 8 as 4. */
void lmdif1_(minpack_lmdif_fcn *fcn, int *m, int *n, double *x, double *fvec, double *tol,
             int *info, int *iwa, double *wa, int *lwa);

/* lmder with default settings; lwa >= 5n + m. Reports info 8 as 4. */
void lmder1_(minpack_lmder_fcn *fcn, int *m, int *n, double *x, double *fvec, double *fjac,
             int *ldfjac, double *tol, int *info, int *ipvt, double *wa, int *lwa);

/* lmstr with default settings; lwa >= 5n + m. Reports info 8 as 4. */
void lmstr1_(minpack_lmstr_fcn *fcn, int *m, int *n, double *x, double *fvec, double *fjac,
             int *ldfjac, double *tol, int *info, int *ipvt, double *wa, int *lwa);

/* The parts. They do not check their input. */

/* Checks a Jacobian in two calls. Mode 1 sets xp (n), a point near x. Given fvec and fjac at x and
 * fvecp at xp, mode 2 scores each row in err (m), from 0 (wrong) to 1 (right). */
void chkder_(int *m, int *n, double *x, double *fvec, double *fjac, int *ldfjac, double *xp,
             double *fvecp, int *mode, double *err);

/* For i = 1, 2, 3: the machine's epsilon, tiny and huge, to Argonne's twelve digits. */
double dpmpar_(int *i);

/* The Euclidean norm of x, safe from overflow and underflow. */
double enorm_(int *n, double *x);

/* Householder QR of the m by n matrix a, in place, with R's diagonal in rdiag. A nonzero pivot
 * permutes the columns and fills ipvt (lipvt >= n). acnorm receives the norms of a's columns.
 * rdiag, acnorm and wa hold n each. */
void qrfac_(int *m, int *n, double *a, int *lda, int *pivot, int *ipvt, int *lipvt, double *rdiag,
            double *acnorm, double *wa);

/* Expands qrfac's reflections, in the first min(m, n) columns of q, to the m by m Q. wa holds m. */
void qform_(int *m, int *n, double *q, int *ldq, double *wa);

/* Solves A x = b together with D x = 0 in the least-squares sense, given A's pivoted QR. The
 * triangle of the joint system goes to sdiag and below the diagonal of r. wa holds n. */
void qrsolv_(int *n, double *r, int *ldr, int *ipvt, double *diag, double *qtb, double *x,
             double *sdiag, double *wa);

/* The Levenberg-Marquardt step x for the trust radius delta. par is a guess of the damping on the
 * way in, and its value on the way out. wa1 and wa2 hold n each. */
void lmpar_(int *n, double *r, int *ldr, int *ipvt, double *diag, double *qtb, double *delta,
            double *par, double *x, double *sdiag, double *wa1, double *wa2);

/* The dogleg step x for the trust radius delta, with R packed by rows. wa1 and wa2 hold n each. */
void dogleg_(int *n, double *r, int *lr, double *diag, double *qtb, double *delta, double *x,
             double *wa1, double *wa2);

/* Makes S + u v' lower trapezoidal again, for an m by n S packed by columns. The rotations are left
 * in v (n) and w (m); sing is nonzero if the result has a zero on its diagonal. */
void r1updt_(int *m, int *n, double *s, int *ls, double *u, double *v, double *w, int *sing);

/* Applies r1updt's rotations to the m by n matrix a, from the right. */
void r1mpyq_(int *m, int *n, double *a, int *lda, double *v, double *w);

/* Rotates the row w into the triangle r, and its right-hand side alpha into b. */
void rwupdt_(int *n, double *r, int *ldr, double *w, double *b, double *alpha, double *cosines,
             double *sines);

/* The forward-difference Jacobian of n equations, banded as in hybrd. wa1 and wa2 hold n each. */
void fdjac1_(minpack_hybrd_fcn *fcn, int *n, double *x, double *fvec, double *fjac, int *ldfjac,
             int *iflag, int *ml, int *mu, double *epsfcn, double *wa1, double *wa2);

/* The forward-difference Jacobian of m functions. wa holds m. */
void fdjac2_(minpack_lmdif_fcn *fcn, int *m, int *n, double *x, double *fvec, double *fjac,
             int *ldfjac, int *iflag, double *epsfcn, double *wa);

#ifdef __cplusplus
}
#endif

#endif
