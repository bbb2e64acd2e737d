/* What the files of the extension module share. Unless a comment says otherwise, a function needs
 * the GIL, and one that returns NULL or a negative int has set a Python exception. */
#ifndef PM_SHIM_H
#define PM_SHIM_H

#define PY_SSIZE_T_CLEAN
#include <Python.h>

#define NPY_NO_DEPRECATED_API NPY_1_25_API_VERSION
#define NPY_TARGET_VERSION NPY_1_25_API_VERSION
#define PY_ARRAY_UNIQUE_SYMBOL pm_array_api
#ifndef PM_IMPORTS_NUMPY
#define NO_IMPORT_ARRAY
#endif
#include <numpy/arrayobject.h>

#include "pm_core.h"

/* ---- arrays.c ---- */

/* The data of a native, aligned array of exactly `count` elements, contiguous in `order`:
 * NPY_ARRAY_C_CONTIGUOUS or NPY_ARRAY_F_CONTIGUOUS, plus NPY_ARRAY_WRITEABLE if it is written. */
void *pm_buffer(PyObject *array, int type, int flags, int64_t count, const char *name);
/* A new array of zeros, stored by columns. */
PyObject *pm_zeros(int64_t rows, int64_t columns);
/* A new vector with these values, or zeros if `values` is NULL. */
PyObject *pm_vector(const double *values, int64_t length);
/* A new reference to an attribute of pyminpack._callbacks. */
PyObject *pm_python_helper(const char *name);
/* What `who` returned, as a vector of `length` doubles (of any length, if that is negative). */
PyObject *pm_returned_vector(PyObject *value, int64_t length, const char *who);
/* Copy what `who` returned. */
int pm_store_vector(PyObject *value, int64_t length, const char *who, double *out);
int pm_store_jacobian(PyObject *value, int64_t m, int64_t n, double *out, int64_t ld);
/* The same for a Jacobian that may be `transposed`. Unless it is NULL, `convert(value)` makes an
 * (m, n) array of anything unusual. */
int pm_read_jacobian(PyObject *value, int transposed, PyObject *convert, int64_t m, int64_t n,
                     double *out, int64_t ld);

static inline double *pm_data(PyObject *array) {
    return PyArray_DATA((PyArrayObject *)array);
}

/* ---- gil.c ---- */

/* The hold that one call into the core has on the interpreter. */
typedef struct {
    int releases;         /* whether the core runs without the GIL */
    PyThreadState *saved; /* set while it does */
    int failed;           /* an exception is pending, and no Python code may run */
    double next_poll;
} pm_gil;

/* Before running the core or going back to it, and after: both do nothing unless `releases`. */
void pm_leave_python(pm_gil *gil);
void pm_enter_python(pm_gil *gil);
/* A pm_environment's poll, for use between those two: lets signal handlers run now and then. */
int pm_poll(void *gil);

/* ---- nesting.c ---- */

/* Go around whatever may call the user's code. The first returns -1, with a RecursionError, if
 * solves are nested too deeply. */
int pm_enter_solve(void);
void pm_leave_solve(void);

/* ---- library.c ---- */

/* A shared library with MINPACK's Fortran symbols. A routine that it lacks is NULL. */
typedef struct {
#define PM_FIELD(result, name, ...) result (*name)(__VA_ARGS__);
    PM_MINPACK_ROUTINES(PM_FIELD)
#undef PM_FIELD
    void (*use_constants)(const double *); /* the reference core alone has this */
    void *handle;
} pm_library;

/* Which MINPACK to call, and with which constants. */
typedef struct {
    const pm_library *library; /* NULL for the built-in core */
    const double *constants;
    pm_environment env;
} pm_backend;

/* `library` is None or what load_library returned; it must have `routine`. */
int pm_open_backend(pm_backend *backend, PyObject *library, int ieee, pm_gil *gil,
                    const char *routine);
/* Needs no GIL. Repeat it after any callback, which may have used other constants. */
void pm_select_constants(const pm_backend *backend);

#define PM_CALL(backend, name, ...)                                                                \
    ((backend)->library ? (pm_select_constants(backend), (backend)->library->name(__VA_ARGS__))    \
                        : pm_select_core()->name(&(backend)->env, __VA_ARGS__))

PyObject *pm_py_load_library(PyObject *module, PyObject *path);

/* ---- user_function.c ---- */

typedef int pm_native_fn(void *data, int m, int n, const double *x, double *fvec, double *fjac,
                         int ldfjac, int iflag);

/* The user's callbacks. The references are borrowed from the caller's arguments. */
typedef struct {
    PyObject *fun, *jac, *monitor, *args;
    PyObject *convert; /* this and `transposed` are for pm_read_jacobian */
    int transposed;
    pm_native_fn *native; /* if set, it stands for fun and jac */
    void *data;
    int m, n;        /* m is negative until a first call reveals it */
    PyObject *first; /* owned: the values from that call, until they are asked for */
    PyObject *given; /* what that call returned, if the caller has made it already */
    PyObject *spare; /* owned: an array for the next x */
    int catches_stop;
    pm_gil gil;
} pm_user;

/* `fun` is a callable, or the (address, data, m) of a native function. `jac` is a callable or
 * None, or the tuple (callable, transposed, convert). */
int pm_user_open(pm_user *user, PyObject *fun, PyObject *jac, PyObject *args, int n);
void pm_user_close(pm_user *user);

/* These return 0, or a negative iflag: the user's stop code, or -1 with gil.failed set. The
 * first needs the GIL; the others are called from the core and take it when they must. */
int pm_user_reveal_m(pm_user *user, const double *x);
int pm_user_values(pm_user *user, const double *x, double *fvec);
int pm_user_jacobian(pm_user *user, const double *x, double *fvec, double *fjac, int ld);
int pm_user_row(pm_user *user, const double *x, double *fvec, double *row, int i);
int pm_user_monitor(pm_user *user, const double *x, const double *fvec);

PyObject *pm_py_evaluate(PyObject *module, PyObject *args);
PyObject *pm_py_capsule_address(PyObject *module, PyObject *capsule);

/* ---- relay.c ---- */

typedef enum { PM_HYBRD, PM_HYBRJ, PM_LMDIF, PM_LMDER, PM_LMSTR } pm_method;

/* Stands between a MINPACK routine and the user, and notes what the outputs will not show. */
typedef struct pm_relay {
    pm_user user;
    pm_backend backend;
    pm_method method;
    PyObject *log; /* borrowed; NULL, or a list for (flag, x, values, stop code) of each call */
    int64_t nfev, njev, trials;
    double start_norm, last_norm; /* of the residual at the start, and at the last LM Jacobian */
    /* The rest is NULL for a bare kernel. */
    double *x, *fvec;      /* the driver's own arrays */
    double *anchor;        /* (n) the point about which differences are taken */
    double *old_x, *old_f; /* (n) hybrd: x and fvec as they were at the last trial */
    double *slopes;        /* (n) hybrid: the sum of magnitudes in each row of the last Jacobian */
    int64_t lost;          /* hybrd: an unknown, from 1, whose step has never changed a residual */
    int in_jacobian;
    struct pm_relay *outer;
} pm_relay;

/* Bracket a call of MINPACK; in between, the GIL is released if the user's pm_gil says so. */
void pm_relay_begin(pm_relay *relay);
void pm_relay_end(pm_relay *relay);

pm_hybrd_fcn pm_relay_hybrd;
pm_hybrj_fcn pm_relay_hybrj;
pm_lmdif_fcn pm_relay_lmdif;
pm_lmder_fcn pm_relay_lmder;
pm_lmstr_fcn pm_relay_lmstr;

/* ---- solve.c, curve_fit.c, kernels.c ---- */

PyObject *pm_py_curve_fit(PyObject *module, PyObject *args);
PyObject *pm_py_solve(PyObject *module, PyObject *args);
PyObject *pm_py_kernel(PyObject *module, PyObject *args);
PyObject *pm_py_differences(PyObject *module, PyObject *args);

#endif
