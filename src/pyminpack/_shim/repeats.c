/* The steps of a small fit that take longer in Python than the fit itself. See _core.pyi. */
#include "batch.h"

#include "machine.h"

#include <numpy/arrayscalars.h>

/* ---- Whether a model and some options are what they were ---- */

/* In the order of `Step` in _tracing/watches.py, which describes them. */
enum { FUNCTION, GLOBAL, CELL, MEMBER, TUPLE, ITEM, SAME };
enum { MAX_STEPS = 256 };

static int is_same(PyObject *a, PyObject *b) {
    if (a == b || Py_TYPE(a) != Py_TYPE(b))
        return a == b;
    if (PyFloat_CheckExact(a) || Py_IS_TYPE(a, &PyDoubleArrType_Type)) {
        const double values[] = {PyFloat_AS_DOUBLE(a), PyFloat_AS_DOUBLE(b)};
        /* Two NaNs are told apart by identity, as in `value in (None, nan)`. */
        return values[0] == values[1] && memcmp(values, values + 1, sizeof *values) == 0;
    }
    return (PyLong_CheckExact(a) || PyUnicode_CheckExact(a)) &&
           PyObject_RichCompareBool(a, b, Py_EQ) > 0;
}

static PyObject *look_up(PyObject *names, PyObject *name) {
    return PyDict_CheckExact(names) ? PyDict_GetItem(names, name) : NULL;
}

static PyObject *item_of(PyObject *tuple, PyObject *index) {
    if (!tuple || !PyTuple_CheckExact(tuple) || !PyLong_CheckExact(index))
        return NULL;
    const size_t i = PyLong_AsSize_t(index);
    return i < (size_t)PyTuple_GET_SIZE(tuple) ? PyTuple_GET_ITEM(tuple, i) : NULL;
}

/* A borrowed reference to what the step leads to, or NULL if something has changed. */
static PyObject *take_step(long step, PyObject *from, PyObject *operand) {
    PyFunctionObject *function = PyFunction_Check(from) ? (PyFunctionObject *)from : NULL;
    PyObject *found;
    switch (step) {
    case FUNCTION:
        if (!function || function->func_code != operand || function->func_kwdefaults ||
            (function->func_dict && PyDict_GET_SIZE(function->func_dict)))
            return NULL;
        return function->func_defaults ? function->func_defaults : Py_None;
    case GLOBAL:
        if (!function || !PyDict_CheckExact(function->func_globals))
            return NULL;
        found = look_up(function->func_globals, operand);
        return found ? found : look_up(function->func_builtins, operand);
    case CELL:
        found = function ? item_of(function->func_closure, operand) : NULL;
        return found ? PyCell_GET(found) : NULL;
    case MEMBER:
        return PyModule_CheckExact(from) ? look_up(PyModule_GetDict(from), operand) : NULL;
    case TUPLE:
        return PyTuple_CheckExact(from) && PyTuple_GET_SIZE(from) == PyLong_AsSsize_t(operand)
                   ? from
                   : NULL;
    case ITEM:
        return item_of(from, operand);
    default:
        return step == SAME && is_same(from, operand) ? from : NULL;
    }
}

static int watch_holds(PyObject *watch, PyObject *model) {
    PyObject *found[1 + MAX_STEPS];
    const Py_ssize_t steps = PyTuple_GET_SIZE(watch) / 3;
    Py_ssize_t taken = 0;
    for (found[0] = model; taken < steps && taken < MAX_STEPS; taken++) {
        PyObject *const *step = &PyTuple_GET_ITEM(watch, 3 * taken);
        const long kind = PyLong_AsLong(step[0]), from = PyLong_AsLong(step[1]);
        if (from < 0 || from > taken || !(found[taken + 1] = take_step(kind, found[from], step[2])))
            break;
        Py_INCREF(found[taken + 1]);
    }
    for (Py_ssize_t i = 1; i <= taken; i++)
        Py_DECREF(found[i]);
    return taken == steps;
}

PyObject *pm_py_is_as_before(PyObject *Py_UNUSED(module), PyObject *arguments) {
    PyObject *watch, *model, *before, *now;
    if (!PyArg_UnpackTuple(arguments, "is_as_before", 4, 4, &watch, &model, &before, &now))
        return NULL;
    if (!PyTuple_Check(watch) || !PyTuple_Check(before) || !PyTuple_Check(now))
        return PyErr_Format(PyExc_TypeError, "a watch and options are tuples");
    int holds = PyTuple_GET_SIZE(before) == PyTuple_GET_SIZE(now);
    for (Py_ssize_t i = 0; holds && i < PyTuple_GET_SIZE(now); i++)
        holds = is_same(PyTuple_GET_ITEM(before, i), PyTuple_GET_ITEM(now, i));
    holds = holds && watch_holds(watch, model);
    return PyErr_Occurred() ? NULL : PyBool_FromLong(holds);
}

/* ---- One fit of plain vectors ---- */

static int is_vector(PyObject *given, npy_intp length) {
    PyArrayObject *array = (PyArrayObject *)given;
    return PyArray_CheckExact(given) && PyArray_TYPE(array) == NPY_DOUBLE &&
           PyArray_ISBEHAVED_RO(array) && PyArray_NDIM(array) == 1 &&
           PyArray_DIM(array, 0) == length;
}

/* Returns whether it is such a vector with all its elements above `least`, as NaN is not. */
static int copy_above(PyObject *vector, npy_intp length, double least, PyObject *copy) {
    if (!is_vector(vector, length))
        return 0;
    PyArrayObject *array = (PyArrayObject *)vector;
    const char *from = PyArray_DATA(array);
    const npy_intp stride = PyArray_STRIDE(array, 0);
    double *to = pm_data(copy);
    int is_above = 1;
    for (npy_intp i = 0; i < length; i++)
        is_above &= (to[i] = *(const double *)(from + i * stride)) > least;
    return is_above;
}

/* Returns whether it is a plain number. None is copied as `none`. */
static int copy_number(PyObject *given, double none, double *to) {
    int overflow = 0;
    if (PyFloat_CheckExact(given) || Py_IS_TYPE(given, &PyDoubleArrType_Type))
        *to = PyFloat_AS_DOUBLE(given);
    else if (PyLong_CheckExact(given))
        *to = PyLong_AsLongLongAndOverflow(given, &overflow);
    else
        *to = given == Py_None ? none : NAN;
    return !overflow && !isnan(*to);
}

static int is_sequence(PyObject *given, npy_intp length) {
    return (PyTuple_CheckExact(given) || PyList_CheckExact(given)) &&
           PySequence_Fast_GET_SIZE(given) == length;
}

/* Returns whether there are n plain numbers. A vector's NaN is let through. */
static int copy_numbers(PyObject *given, npy_intp n, double none, PyObject *copy) {
    if (is_vector(given, n)) {
        copy_above(given, n, 0, copy);
        return 1;
    }
    int is_plain = is_sequence(given, n);
    for (npy_intp j = 0; is_plain && j < n; j++)
        is_plain = copy_number(PySequence_Fast_GET_ITEM(given, j), none, pm_data(copy) + j);
    return is_plain;
}

/* One side of the bounds, where one number may stand for all. */
static int copy_side(PyObject *given, npy_intp n, double none, PyObject *copy) {
    double *to = pm_data(copy);
    if (!copy_number(given, none, to))
        return copy_numbers(given, n, none, copy);
    for (npy_intp j = 1; j < n; j++)
        to[j] = to[0];
    return 1;
}

/* The items of the result. The first nine are those of `Tables`. */
enum { PARAMS, COV, STDERR, CHISQ, COUNTS, MARKS, F_SCALE, P0, HITS };
enum { RESIDUALS = HITS + 1, CURVE_COV, X, Y, SIGMA, START, LOWER, UPPER, VALUES, ITEMS };
enum { INFO_ENTRY = 1, NFEV_ENTRY = 2 }; /* of the counts */

static PyObject *new_items(npy_intp m, npy_intp n, int has_sigma, int has_bounds) {
    /* The number of dimensions, the length of each, and the type. A length of 0 gives None. */
    const npy_intp kinds[ITEMS][3] = {
        [PARAMS] = {1, n, NPY_DOUBLE},
        [COV] = {2, n, NPY_DOUBLE},
        [STDERR] = {1, n, NPY_DOUBLE},
        [CHISQ] = {0, 1, NPY_DOUBLE},
        [COUNTS] = {1, PM_FIT_COUNTS, NPY_INT},
        [MARKS] = {1, n, NPY_INT8},
        [P0] = {1, n, NPY_DOUBLE},
        [RESIDUALS] = {1, m, NPY_DOUBLE},
        [CURVE_COV] = {2, n, NPY_DOUBLE},
        [X] = {1, m, NPY_DOUBLE},
        [Y] = {1, m, NPY_DOUBLE},
        [SIGMA] = {1, has_sigma ? m : 0, NPY_DOUBLE},
        [START] = {1, n, NPY_DOUBLE},
        [LOWER] = {1, has_bounds ? n : 0, NPY_DOUBLE},
        [UPPER] = {1, has_bounds ? n : 0, NPY_DOUBLE},
    };
    PyObject *items = PyTuple_New(ITEMS);
    for (int i = 0; items && i < ITEMS; i++) {
        const npy_intp *kind = kinds[i], shape[] = {kind[1], kind[1]};
        PyObject *item = kind[1] ? PyArray_SimpleNew(kind[0], shape, kind[2]) : Py_NewRef(Py_None);
        PyTuple_SET_ITEM(items, i, item);
        if (!item)
            Py_CLEAR(items);
    }
    return items;
}

/* Returns whether they are a plain pair that holds the start. Infinite bounds become None. */
static int copy_bounds(PyObject *bounds, npy_intp n, PyObject **item) {
    if (!is_sequence(bounds, 2) ||
        !copy_side(PySequence_Fast_GET_ITEM(bounds, 0), n, -INFINITY, item[LOWER]) ||
        !copy_side(PySequence_Fast_GET_ITEM(bounds, 1), n, INFINITY, item[UPPER]))
        return 0;
    const double *lower = pm_data(item[LOWER]), *upper = pm_data(item[UPPER]);
    const double *start = pm_data(item[START]);
    int is_inside = 1, is_bounded = 0;
    for (npy_intp j = 0; j < n; j++) {
        is_inside &= lower[j] <= start[j] && start[j] <= upper[j];
        is_bounded |= lower[j] > -INFINITY || upper[j] < INFINITY;
    }
    for (int side = LOWER; !is_bounded && side <= UPPER; side++)
        Py_SETREF(item[side], Py_NewRef(Py_None));
    return is_inside;
}

static PyObject *weights_for(PyObject *sigma, npy_intp m) {
    PyObject *weights = sigma == Py_None ? Py_NewRef(sigma) : PyArray_SimpleNew(1, &m, NPY_DOUBLE);
    for (npy_intp i = 0; weights && sigma != Py_None && i < m; i++)
        pm_data(weights)[i] = 1 / pm_data(sigma)[i];
    return weights;
}

_Static_assert(PM_MODELS == 4, "fit_bound names the model so many times");

/* The bytes of the model's values at the answer; None if there is none. */
static PyObject *fit_bound(PyObject *capsule, PyObject *settings, PyObject *const *item) {
    const pm_model *model = PyCapsule_GetPointer(capsule, PM_MODEL_CAPSULE);
    PyObject *none = Py_None,
             *arguments = Py_BuildValue(
                 "(OOOO)(iLL)O(OONOOOO)(OOOOOOOOO)[]", capsule, capsule, capsule, capsule, 1,
                 (long long)model->m, (long long)model->n, settings, item[Y], none,
                 weights_for(item[SIGMA], model->m), none, item[START], item[LOWER], item[UPPER],
                 item[PARAMS], item[COV], item[STDERR], item[CHISQ], item[COUNTS], item[MARKS],
                 item[F_SCALE], item[RESIDUALS], item[CURVE_COV]);
    PyObject *done = arguments ? pm_py_fit_batch(NULL, arguments) : NULL;
    Py_XDECREF(arguments);
    if (!done)
        return NULL;
    Py_DECREF(done);
    const int *counts = PyArray_DATA((PyArrayObject *)item[COUNTS]);
    const double *values;
    if (!counts[NFEV_ENTRY] || counts[INFO_ENTRY] < 0 ||
        model->evaluate(model->context, 0, PM_MODEL_VALUES, pm_data(item[PARAMS]), &values) < 0)
        return PyErr_Occurred() ? NULL : Py_NewRef(Py_None);
    const Py_ssize_t bytes = model->m * sizeof(double);
    return PyErr_Occurred() ? NULL : PyBytes_FromStringAndSize((const char *)values, bytes);
}

PyObject *pm_py_fit_vectors(PyObject *Py_UNUSED(module), PyObject *arguments) {
    PyObject *program, *settings, *x, *y, *p0, *sigma, *bounds;
    if (!PyArg_UnpackTuple(arguments, "fit_vectors", 7, 7, &program, &settings, &x, &y, &p0, &sigma,
                           &bounds))
        return NULL;
    if (!pm_is_program(program))
        return PyErr_Format(PyExc_TypeError, "fit_vectors needs a Program");
    const npy_intp m = ((pm_program *)program)->m, n = ((pm_program *)program)->n;
    /* Allocating may let other Python code run, so the arguments are examined only after it. */
    PyObject *items = new_items(m, n, sigma != Py_None, bounds != Py_None);
    if (!items)
        return NULL;
    PyObject **item = &PyTuple_GET_ITEM(items, 0), *values = NULL;
    if (copy_above(x, m, -INFINITY, item[X]) && copy_above(y, m, -INFINITY, item[Y]) &&
        (sigma == Py_None || copy_above(sigma, m, 1e-300, item[SIGMA])) &&
        copy_numbers(p0, n, NAN, item[START]) &&
        (bounds == Py_None || copy_bounds(bounds, n, item))) {
        memcpy(pm_data(item[P0]), pm_data(item[START]), n * sizeof(double));
        PyObject *inputs = Py_BuildValue("(O)i", item[X], -1);
        PyObject *capsule = inputs ? pm_program_bind(program, inputs) : NULL;
        values = capsule ? fit_bound(capsule, settings, item) : NULL;
        Py_XDECREF(capsule);
        Py_XDECREF(inputs);
    } else {
        values = Py_NewRef(Py_None);
    }
    if (!values || values == Py_None) {
        Py_DECREF(items);
        return values;
    }
    Py_SETREF(item[VALUES], values);
    return items;
}
