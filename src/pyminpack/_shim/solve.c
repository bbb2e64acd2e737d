/* One solve by one of the ten drivers: its storage, the call, and its outputs as Python objects. */
#include "shim.h"

/* The hybrid method's packed triangle is indexed by a Fortran integer. */
#define MOST_EQUATIONS 46340
/* From this many operations for a factorisation, other threads may run beside it. */
#define WORTH_RELEASING 2e5

/* Values of pyminpack.Status. */
enum { NO_PROGRESS = 3, NOT_A_ROOT = 4, STEP_LOST = 6 };

static const char *const DRIVERS[] = {"hybrd",  "hybrj",  "lmdif",  "lmder",  "lmstr",
                                      "hybrd1", "hybrj1", "lmdif1", "lmder1", "lmstr1"};

typedef struct {
    pm_relay relay;
    pm_options options;
    int simple; /* a driver that takes a tolerance alone */
    int m, n, ml, mu, nprint, info, nfev, njev;
    /* The work array has the layout of the simple drivers, whichever driver runs: diag, qtf,
     * three vectors of n, one of m, the hybrid's packed R, and for two of them the Jacobian. */
    int64_t lwa, rows;
    double *wa, *fjac, *start;
    int *ipvt;
} solve;

static int is_hybrid(const solve *s) {
    return s->relay.method <= PM_HYBRJ;
}

static int takes_differences(const solve *s) {
    return s->relay.method == PM_HYBRD || s->relay.method == PM_LMDIF;
}

static double *packed_r(const solve *s) {
    return s->wa + 6 * (int64_t)s->n;
}

/* Refuse a shape that the driver cannot take, before anything is allocated for it. */
static int plan_storage(solve *s, const char *name) {
    const int64_t m = s->m, n = s->n;
    if (is_hybrid(s) ? m != n : m < n) {
        PyErr_Format(PyExc_ValueError, "fun returned %d values for the %d unknowns of x0; %s %s",
                     s->m, s->n, name,
                     m > n ? "needs as many of each: use lmdif or lmder for least squares"
                           : "needs one for each unknown, or more for lmdif and lmder: add "
                             "equations, or hold unknowns fixed until hybrd or lmdif fits");
        return -1;
    }
    s->rows = s->relay.method == PM_LMSTR ? n : m;
    s->lwa = 5 * n + m + (is_hybrid(s) ? n * (n + 1) / 2 : 0);
    if (s->simple && takes_differences(s))
        s->lwa += m * n;
    if ((is_hybrid(s) && n > MOST_EQUATIONS) ||
        (s->simple && s->lwa > INT_MAX / (is_hybrid(s) + 1)) ||
        (s->relay.backend.library && s->rows * n > INT_MAX) || m > INT_MAX - 2) {
        PyErr_Format(PyExc_ValueError,
                     "fun's %d values for the %d unknowns of x0 are too many for the 32-bit sizes "
                     "of %s",
                     s->m, s->n, name);
        return -1;
    }
    return 0;
}

/* A Jacobian that lives in the work array is a view of its end. */
static PyObject *new_jacobian(const solve *s, PyObject *work) {
    if (!(s->simple && takes_differences(s)))
        return pm_zeros(s->rows, s->n);
    npy_intp shape[] = {s->rows, s->n};
    PyObject *view = PyArray_New(&PyArray_Type, 2, shape, NPY_DOUBLE, NULL,
                                 s->wa + s->lwa - s->rows * s->n, 0, NPY_ARRAY_FARRAY, NULL);
    if (view && PyArray_SetBaseObject((PyArrayObject *)view, Py_NewRef(work)) < 0)
        Py_CLEAR(view);
    return view;
}

/* Without the GIL, if the problem is large or native. */
static void call_simple_driver(solve *s) {
    const pm_backend *b = &s->relay.backend;
    double *x = s->relay.x, *fvec = s->relay.fvec, *tol = &s->options.xtol;
    int ld = (int)s->rows, lwa = (int)s->lwa;
    switch (s->relay.method) {
    case PM_HYBRD:
        PM_CALL(b, hybrd1, pm_relay_hybrd, &s->n, x, fvec, tol, &s->info, s->wa, &lwa);
        break;
    case PM_HYBRJ:
        PM_CALL(b, hybrj1, pm_relay_hybrj, &s->n, x, fvec, s->fjac, &ld, tol, &s->info, s->wa,
                &lwa);
        break;
    case PM_LMDIF:
        PM_CALL(b, lmdif1, pm_relay_lmdif, &s->m, &s->n, x, fvec, tol, &s->info, s->ipvt, s->wa,
                &lwa);
        break;
    case PM_LMDER:
        PM_CALL(b, lmder1, pm_relay_lmder, &s->m, &s->n, x, fvec, s->fjac, &ld, tol, &s->info,
                s->ipvt, s->wa, &lwa);
        break;
    case PM_LMSTR:
        PM_CALL(b, lmstr1, pm_relay_lmstr, &s->m, &s->n, x, fvec, s->fjac, &ld, tol, &s->info,
                s->ipvt, s->wa, &lwa);
        break;
    }
    s->nfev = (int)s->relay.nfev;
    s->njev = (int)s->relay.njev;
}

static void call_full_driver(solve *s) {
    const pm_backend *b = &s->relay.backend;
    const int64_t n = s->n;
    pm_options *o = &s->options;
    double *x = s->relay.x, *fvec = s->relay.fvec, *diag = s->wa, *qtf = diag + n;
    double *wa1 = qtf + n, *wa2 = wa1 + n, *wa3 = wa2 + n, *wa4 = wa3 + n;
    int ld = (int)s->rows, lr = is_hybrid(s) ? (int)(n * (n + 1) / 2) : 0;
    switch (s->relay.method) {
    case PM_HYBRD:
        PM_CALL(b, hybrd, pm_relay_hybrd, &s->n, x, fvec, &o->xtol, &o->maxfev, &s->ml, &s->mu,
                &o->epsfcn, diag, &o->mode, &o->factor, &s->nprint, &s->info, &s->nfev, s->fjac,
                &ld, packed_r(s), &lr, qtf, wa1, wa2, wa3, wa4);
        break;
    case PM_HYBRJ:
        PM_CALL(b, hybrj, pm_relay_hybrj, &s->n, x, fvec, s->fjac, &ld, &o->xtol, &o->maxfev, diag,
                &o->mode, &o->factor, &s->nprint, &s->info, &s->nfev, &s->njev, packed_r(s), &lr,
                qtf, wa1, wa2, wa3, wa4);
        break;
    case PM_LMDIF:
        PM_CALL(b, lmdif, pm_relay_lmdif, &s->m, &s->n, x, fvec, &o->ftol, &o->xtol, &o->gtol,
                &o->maxfev, &o->epsfcn, diag, &o->mode, &o->factor, &s->nprint, &s->info, &s->nfev,
                s->fjac, &ld, s->ipvt, qtf, wa1, wa2, wa3, wa4);
        break;
    case PM_LMDER:
        PM_CALL(b, lmder, pm_relay_lmder, &s->m, &s->n, x, fvec, s->fjac, &ld, &o->ftol, &o->xtol,
                &o->gtol, &o->maxfev, diag, &o->mode, &o->factor, &s->nprint, &s->info, &s->nfev,
                &s->njev, s->ipvt, qtf, wa1, wa2, wa3, wa4);
        break;
    case PM_LMSTR:
        PM_CALL(b, lmstr, pm_relay_lmstr, &s->m, &s->n, x, fvec, s->fjac, &ld, &o->ftol, &o->xtol,
                &o->gtol, &o->maxfev, diag, &o->mode, &o->factor, &s->nprint, &s->info, &s->nfev,
                &s->njev, s->ipvt, qtf, wa1, wa2, wa3, wa4);
        break;
    }
}

static int root_status(const solve *s, int64_t *lost) {
    const pm_relay *relay = &s->relay;
    const int status = pm_select_core()->root_status(&relay->backend.env, &s->options, s->info,
                                                     s->n, s->start, relay->start_norm, relay->x,
                                                     relay->fvec, relay->slopes, packed_r(s));
    /* Broyden's update often makes up for a lost step, so it is blamed only for a failure. */
    *lost = relay->lost;
    return *lost && (status == NO_PROGRESS || status == NOT_A_ROOT) ? STEP_LOST : status;
}

static int minimum_status(const solve *s, double fnorm, int64_t *lost) {
    const pm_relay *relay = &s->relay;
    const double norms[] = {relay->start_norm, relay->last_norm, fnorm};
    double *diag = s->wa, *qtf = diag + s->n, *work = qtf + s->n;
    return pm_select_core()->minimum_status(&relay->backend.env, &s->options, s->info,
                                            takes_differences(s), s->n, s->start, norms, relay->x,
                                            s->fjac, s->rows, s->ipvt, qtf, diag, work, lost);
}

static void copy_triangle(const solve *s, double *r) {
    const int64_t n = s->n;
    for (int64_t j = 0; j < n; j++)
        for (int64_t i = 0; i <= j; i++)
            r[j * n + i] =
                is_hybrid(s) ? packed_r(s)[i * n - i * (i + 1) / 2 + j] : s->fjac[j * s->rows + i];
}

static PyObject *pivots_from_zero(const solve *s) {
    if (is_hybrid(s))
        return Py_NewRef(Py_None);
    npy_intp shape[] = {s->n};
    PyObject *pivots = PyArray_SimpleNew(1, shape, NPY_INT);
    for (int j = 0; pivots && j < s->n; j++)
        ((int *)PyArray_DATA((PyArrayObject *)pivots))[j] = s->ipvt[j] - 1;
    return pivots;
}

static PyObject *outputs(solve *s, PyObject *x, PyObject *fvec, PyObject *fjac, PyObject *r) {
    for (int j = 0; j < s->n; j++)
        if (s->ipvt[j] < 1 || s->ipvt[j] > s->n)
            return PyErr_Format(PyExc_ValueError, "library returned the pivot %d", s->ipvt[j]);
    int64_t lost = 0;
    const double fnorm =
        s->m ? pm_select_core()->enorm(&s->relay.backend.env, &s->m, s->relay.fvec) : Py_NAN;
    const int status = is_hybrid(s) ? root_status(s, &lost) : minimum_status(s, fnorm, &lost);
    copy_triangle(s, pm_data(r));
    PyObject *qtf = NULL, *diag = NULL, *ipvt = NULL, *result = NULL;
    if ((qtf = pm_vector(s->wa + s->n, s->n)) && (diag = pm_vector(s->wa, s->n)) &&
        (ipvt = pivots_from_zero(s)))
        result = Py_BuildValue("(OOdiiiOOOOO)iL", x, fvec, fnorm, s->info, s->nfev, s->njev, fjac,
                               r, qtf, diag, ipvt, status, (long long)lost - 1);
    Py_XDECREF(qtf);
    Py_XDECREF(diag);
    Py_XDECREF(ipvt);
    return result;
}

static PyObject *run(solve *s, const char *name, const double *x0, const double *diag) {
    pm_relay *relay = &s->relay;
    const int64_t n = s->n;
    PyObject *x = NULL, *fvec = NULL, *work = NULL, *fjac = NULL, *r = NULL, *result = NULL;
    /* The start, the relay's four vectors, and the pivots. */
    double *notes = PyMem_Calloc(6 * n, sizeof(double));
    if (!notes)
        return PyErr_NoMemory();
    s->start = memcpy(notes, x0, n * sizeof(double));
    s->ipvt = (int *)(notes + 5 * n);
    for (int j = 0; j < n; j++)
        s->ipvt[j] = j + 1;

    s->info = pm_user_reveal_m(&relay->user, s->start);
    if (relay->user.gil.failed)
        goto done;
    /* Stopped in the very first call, the solve has no residuals to run on. */
    const int stillborn = s->info < 0;
    s->m = stillborn ? s->n : relay->user.m;
    if (plan_storage(s, name) < 0 || !(x = pm_vector(s->start, n)) ||
        !(fvec = pm_vector(NULL, stillborn ? 0 : s->m)) || !(work = pm_vector(NULL, s->lwa)))
        goto done;
    s->wa = pm_data(work);
    /* R too is made now, so that a lack of memory does not show only when the work is done. */
    if (!(fjac = new_jacobian(s, work)) || !(r = pm_zeros(n, n)))
        goto done;
    s->fjac = pm_data(fjac);
    if (diag)
        memcpy(s->wa, diag, n * sizeof(double));
    relay->x = pm_data(x);
    relay->fvec = pm_data(fvec);
    relay->anchor = takes_differences(s) ? notes + n : NULL;
    relay->old_x = relay->method == PM_HYBRD ? notes + 2 * n : NULL;
    relay->old_f = notes + 3 * n;
    relay->slopes = is_hybrid(s) ? notes + 4 * n : NULL;

    if (stillborn) {
        s->m = 0;
        s->nfev = 1;
    } else {
        relay->user.gil.releases |= (double)s->rows * n * n > WORTH_RELEASING;
        pm_relay_begin(relay);
        (s->simple ? call_simple_driver : call_full_driver)(s);
        pm_relay_end(relay);
    }
    if (!relay->user.gil.failed)
        result = outputs(s, x, fvec, fjac, r);
done:
    pm_user_close(&relay->user);
    Py_XDECREF(x);
    Py_XDECREF(fvec);
    Py_XDECREF(work);
    Py_XDECREF(fjac);
    Py_XDECREF(r);
    PyMem_Free(notes);
    return result;
}

/* See _core.pyi. */
PyObject *pm_py_solve(PyObject *Py_UNUSED(module), PyObject *arguments) {
    solve s = {0};
    pm_options *o = &s.options;
    PyObject *library, *fun, *jac, *args, *start, *scales, *monitor, *log, *first = Py_None;
    const char *name;
    int ieee;
    if (!PyArg_ParseTuple(arguments, "s(Op)OOO!Oi(dddddi)OiiOiO|O", &name, &library, &ieee, &fun,
                          &jac, &PyTuple_Type, &args, &start, &s.n, &o->ftol, &o->xtol, &o->gtol,
                          &o->epsfcn, &o->factor, &o->maxfev, &scales, &s.ml, &s.mu, &monitor,
                          &s.nprint, &log, &first))
        return NULL;
    int driver = 0;
    while (driver < 10 && strcmp(name, DRIVERS[driver]) != 0)
        driver++;
    if (driver == 10 || s.n < 1 || (log != Py_None && !PyList_Check(log)))
        return PyErr_Format(PyExc_ValueError, "improper call of %s", name);
    s.relay.method = driver % 5;
    s.simple = driver >= 5;
    s.relay.log = log == Py_None ? NULL : log;
    o->mode = scales == Py_None ? 1 : 2;

    const double *diag = NULL,
                 *x0 = pm_buffer(start, NPY_DOUBLE, NPY_ARRAY_C_CONTIGUOUS, s.n, "x0");
    if (!x0 || (scales != Py_None &&
                !(diag = pm_buffer(scales, NPY_DOUBLE, NPY_ARRAY_C_CONTIGUOUS, s.n, "diag"))))
        return NULL;
    pm_user *user = &s.relay.user;
    if (pm_user_open(user, fun, jac, args, s.n) < 0 ||
        pm_open_backend(&s.relay.backend, library, ieee, &user->gil, name) < 0)
        return NULL;
    user->catches_stop = 1;
    user->given = first == Py_None ? NULL : first;
    user->monitor = monitor == Py_None ? NULL : monitor;
    if (pm_enter_solve() < 0)
        return NULL;
    PyObject *result = run(&s, name, x0, diag);
    pm_leave_solve();
    return result;
}
