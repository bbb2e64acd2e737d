/* Unbounded compat.curve_fit on a traced model, from the start to the scaled covariance.
 *
 * Every number has the bits that compat computes through Python. Wherever NumPy might have warned
 * there, or the model does not bear out its trace, the attempt is dropped without a word. */
#include "shim.h"

#include <fenv.h>
#include <math.h>

#define NO_IMPORT_UFUNC
#include <numpy/ufuncobject.h>

#include "model.h"

/* The floating-point exceptions that NumPy warns of by default. */
enum { WARNED_OF = FE_DIVBYZERO | FE_OVERFLOW | FE_INVALID };

typedef struct {
    pm_model *model;
    int m, n;
    const double *y, *weights; /* (m); no weights if NULL */
    double *base;              /* (n): the model's base point */
    double *spare;             /* (m) */
    pm_gil gil;
} curve;

/* lmdif's callback has no room for a context. */
static _Thread_local curve *current;

static void clear_flags(void) {
    /* Clearing them costs many times as much as testing them. */
    if (fetestexcept(WARNED_OF))
        feclearexcept(WARNED_OF);
}

static void misfit(const curve *c, const double *values, double *residuals) {
    if (c->weights)
        for (int i = 0; i < c->m; i++)
            residuals[i] = c->weights[i] * (values[i] - c->y[i]);
    else
        for (int i = 0; i < c->m; i++)
            residuals[i] = values[i] - c->y[i];
}

/* A point that has left the base in one parameter alone costs only what depends on that one. */
static int64_t request_for(const curve *c, const double *p) {
    int64_t moved = PM_MODEL_VALUES;
    for (int j = 0; j < c->n; j++)
        if (memcmp(p + j, c->base + j, sizeof *p) != 0) {
            if (moved)
                return PM_MODEL_VALUES;
            moved = j + 1;
        }
    return moved;
}

/* Runs without the GIL. */
static void serve(int *Py_UNUSED(m), int *Py_UNUSED(n), double *p, double *fvec, int *iflag) {
    curve *c = current;
    const int64_t request = *iflag == 1 ? PM_MODEL_VALUES : request_for(c, p);
    if (request == PM_MODEL_VALUES)
        memcpy(c->base, p, c->n * sizeof *p);
    const double *values;
    int failed = pm_poll(&c->gil);
    clear_flags();
    failed = failed || c->model->evaluate(c->model->context, 0, request, p, &values) < 0;
    if (!failed)
        misfit(c, values, fvec);
    if (failed || fetestexcept(WARNED_OF))
        *iflag = -1;
}

/* Whether f(x, *p) gives these residuals; -1 for an exception such as KeyboardInterrupt. */
static int is_borne_out(const curve *c, PyObject *f, PyObject *x, double *p, const double *fvec) {
    PyArray_Descr *float64 = PyArray_DescrFromType(NPY_DOUBLE);
    PyObject *arguments = PyTuple_New(1 + (Py_ssize_t)c->n);
    if (arguments)
        PyTuple_SET_ITEM(arguments, 0, Py_NewRef(x));
    for (int j = 0; arguments && j < c->n; j++) {
        PyObject *number = PyArray_Scalar(p + j, float64, NULL);
        if (number)
            PyTuple_SET_ITEM(arguments, 1 + j, number);
        else
            Py_CLEAR(arguments);
    }
    Py_DECREF(float64);
    PyObject *result = arguments ? PyObject_Call(f, arguments, NULL) : NULL;
    Py_XDECREF(arguments);
    PyArrayObject *array = (PyArrayObject *)result;
    int agrees = result && PyArray_CheckExact(result) && PyArray_TYPE(array) == NPY_DOUBLE &&
                 PyArray_NDIM(array) == 1 && PyArray_DIM(array, 0) == c->m &&
                 PyArray_ISCARRAY_RO(array);
    if (agrees) {
        misfit(c, pm_data(result), c->spare);
        agrees = memcmp(c->spare, fvec, c->m * sizeof *fvec) == 0;
    }
    Py_XDECREF(result);
    if (!result && !PyErr_ExceptionMatches(PyExc_Exception))
        return -1;
    PyErr_Clear();
    return agrees;
}

/* Runs the float64 loop of a ufunc of this name. Returns whether there is one and it was quiet. */
static int run_loop(PyObject *object, const char *name, char **operands, const npy_intp *lengths,
                    const npy_intp *strides) {
    const PyUFuncObject *ufunc = (PyUFuncObject *)object;
    if (strcmp(Py_TYPE(object)->tp_name, "numpy.ufunc") != 0 || !ufunc->core_enabled ||
        strcmp(ufunc->name, name) != 0 || !ufunc->functions)
        return 0;
    for (int k = 0; k < ufunc->ntypes; k++)
        if (ufunc->types[k * ufunc->nargs] == NPY_DOUBLE && ufunc->functions[k]) {
            ufunc->functions[k](operands, lengths, strides, ufunc->data ? ufunc->data[k] : NULL);
            return !fetestexcept(WARNED_OF);
        }
    return 0;
}

/* The inverse of JᵀJ from the factor R atop fjac. NumPy's own loops are called, since only the same
 * LAPACK and BLAS round in the same way. `work` holds 2n² zeros. Returns whether all went well. */
static int invert(const curve *c, PyObject *inv, PyObject *matmul, const double *fjac,
                  const int *ipvt, double *work, double *cov) {
    const npy_intp n = c->n, one = sizeof(double), row = n * one;
    double *r = work, *half = work + n * n;
    for (npy_intp j = 0; j < n; j++)
        memcpy(r + j * n, fjac + j * c->m, (j + 1) * one);
    clear_flags();
    if (!run_loop(inv, "inv", (char *[]){(char *)r, (char *)cov}, (npy_intp[]){1, n},
                  (npy_intp[]){0, 0, one, row, row, one}))
        return 0;
    for (npy_intp i = 0; i < n; i++)
        memcpy(half + ipvt[i] * n, cov + i * n, row);
    return run_loop(matmul, "matmul", (char *[]){(char *)half, (char *)half, (char *)cov},
                    (npy_intp[]){1, n, n, n}, (npy_intp[]){0, 0, 0, row, one, one, row, row, one});
}

/* Scales the covariance by the reduced chi-square, unless sigma is absolute. Returns whether all
 * went well, or -1. */
static int scale(const curve *c, const double *fvec, int is_absolute, double *cov) {
    double largest = 0;
    for (int i = 0; i < c->m; i++) {
        c->spare[i] = fvec[i] * fvec[i];
        largest = c->spare[i] > largest ? c->spare[i] : largest;
    }
    /* The sum is NumPy's, for its order, and must not be able to warn. */
    if (fetestexcept(WARNED_OF) || !(largest < 1e290))
        return 0;
    double factor = 1;
    if (!is_absolute) {
        PyObject *squares = PyArray_SimpleNewFromData(1, (npy_intp[]){c->m}, NPY_DOUBLE, c->spare);
        PyObject *sum = squares ? PyArray_Sum((PyArrayObject *)squares, 0, NPY_NOTYPE, NULL) : NULL;
        factor = sum ? PyFloat_AsDouble(sum) / (c->m - c->n) : 0;
        Py_XDECREF(squares);
        Py_XDECREF(sum);
        if (PyErr_Occurred())
            return -1;
    }
    int is_finite = 1;
    for (int64_t i = 0; i < (int64_t)c->n * c->n; i++)
        is_finite &= isfinite(cov[i] *= factor) != 0;
    return is_finite;
}

static PyObject *new_matrix(npy_intp rows, npy_intp columns) {
    return PyArray_ZEROS(2, ((npy_intp[]){rows, columns}), NPY_DOUBLE, 0);
}

/* See _core.pyi. */
PyObject *pm_py_curve_fit(PyObject *Py_UNUSED(module), PyObject *arguments) {
    curve c = {.gil.releases = 1};
    pm_options o = {0};
    pm_backend backend;
    PyObject *capsule, *f, *x, *y, *weights, *start, *scales, *inv, *matmul;
    int ieee, is_absolute;
    if (!PyArg_ParseTuple(arguments, "OOOOOO(dddddi)Opp(OO)", &capsule, &f, &x, &y, &weights,
                          &start, &o.ftol, &o.xtol, &o.gtol, &o.epsfcn, &o.factor, &o.maxfev,
                          &scales, &ieee, &is_absolute, &inv, &matmul) ||
        !(c.model = PyCapsule_GetPointer(capsule, PM_MODEL_CAPSULE)) ||
        pm_open_backend(&backend, Py_None, ieee, &c.gil, "lmdif") < 0)
        return NULL;
    const int64_t m = c.model->m, n = c.model->n;
    if (c.model->needs_gil || n < 1 || m <= n || m > INT_MAX - 2)
        Py_RETURN_NONE;
    c.m = (int)m, c.n = (int)n;
    const int order = NPY_ARRAY_C_CONTIGUOUS;
    const double *p0, *given_diag = NULL;
    if (!(p0 = pm_buffer(start, NPY_DOUBLE, order, n, "p0")) ||
        !(c.y = pm_buffer(y, NPY_DOUBLE, order, m, "ydata")) ||
        (weights != Py_None && !(c.weights = pm_buffer(weights, NPY_DOUBLE, order, m, "sigma"))) ||
        (scales != Py_None && !(given_diag = pm_buffer(scales, NPY_DOUBLE, order, n, "diag"))))
        return NULL;

    PyObject *params = NULL, *cov = NULL, *fvec = NULL, *fjac = NULL, *qtf = NULL, *pivots = NULL,
             *result = NULL;
    double *diag = PyMem_Calloc(5 * n + m + 2 * n * n, sizeof(double));
    if (!diag)
        return PyErr_NoMemory();
    if (!(params = pm_vector(p0, n)) || !(cov = new_matrix(n, n)) || !(fvec = pm_vector(NULL, m)) ||
        !(fjac = new_matrix(n, m)) || !(qtf = pm_vector(NULL, n)) ||
        !(pivots = PyArray_ZEROS(1, (npy_intp[]){n}, NPY_INT, 0)))
        goto done;
    c.base = diag + 4 * n;
    c.spare = c.base + n;
    if (given_diag)
        memcpy(diag, given_diag, n * sizeof(double));
    int *ipvt = PyArray_DATA((PyArrayObject *)pivots);
    int mode = given_diag ? 2 : 1, nprint = 0, info = 0, nfev = 0;

    curve *outer = current; /* a signal handler may fit another curve */
    current = &c;
    pm_leave_python(&c.gil);
    pm_select_core()->lmdif(&backend.env, serve, &c.m, &c.n, pm_data(params), pm_data(fvec),
                            &o.ftol, &o.xtol, &o.gtol, &o.maxfev, &o.epsfcn, diag, &mode, &o.factor,
                            &nprint, &info, &nfev, pm_data(fjac), &c.m, ipvt, pm_data(qtf),
                            diag + n, diag + 2 * n, diag + 3 * n, c.spare);
    pm_enter_python(&c.gil);
    current = outer;
    if (c.gil.failed)
        goto done;

    for (int j = 0; j < n; j++)
        ipvt[j]--;
    const int converged = info <= 4;
    int stands = info > 0 ? is_borne_out(&c, f, x, pm_data(params), pm_data(fvec)) : 0;
    if (stands > 0 && converged)
        stands = invert(&c, inv, matmul, pm_data(fjac), ipvt, c.spare + m, pm_data(cov));
    if (stands > 0)
        stands = scale(&c, pm_data(fvec), is_absolute, pm_data(cov));
    if (stands > 0)
        result = Py_BuildValue("OOOiOOOi", params, cov, fvec, nfev, fjac, pivots, qtf, info);
    else if (stands == 0)
        result = Py_NewRef(Py_None);
done:
    PyMem_Free(diag);
    Py_XDECREF(params);
    Py_XDECREF(cov);
    Py_XDECREF(fvec);
    Py_XDECREF(fjac);
    Py_XDECREF(qtf);
    Py_XDECREF(pivots);
    return result;
}
