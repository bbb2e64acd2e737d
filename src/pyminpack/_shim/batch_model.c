/* A batch's model: a traced program as it is, or the user's function behind the same interface. */
#include "batch.h"

/* Signal handlers run in the main thread alone, which tells the others through `cancelled`. */
static int poll_batch(void *context) {
    pm_batch_model *batch = context;
    pm_gil *gil = &batch->user.gil;
    if (pm_poll(gil))
        return 1;
    if (gil->next_poll == batch->polled_at)
        return 0;
    const int first = batch->polled_at == 0;
    batch->polled_at = gil->next_poll;
    if (first)
        return 0;
    pm_enter_python(gil);
    const int cancelled = PyList_GET_SIZE(batch->cancelled) > 0;
    pm_leave_python(gil);
    return cancelled;
}

/* A Python function is told the problem's number, and a native one gets its row. */
static int turn_to(pm_batch_model *batch, int64_t problem) {
    pm_user *user = &batch->user;
    if (user->gil.failed)
        return -1;
    if (batch->rows)
        user->data = batch->rows + problem * batch->row_bytes;
    if (user->native || (batch->arguments && batch->problem == problem))
        return 0;
    Py_XSETREF(batch->arguments, Py_BuildValue("(L)", (long long)problem));
    user->args = batch->arguments;
    batch->problem = problem;
    user->gil.failed = !batch->arguments;
    return -user->gil.failed;
}

static int pardon(pm_user *user, double *values, const double **out) {
    if (!PyErr_Occurred() || !PyErr_ExceptionMatches(PyExc_Exception) ||
        PyErr_ExceptionMatches(PyExc_MemoryError))
        return -1;
    PyErr_Clear();
    user->gil.failed = 0;
    for (int64_t i = 0; i < user->m; i++)
        values[i] = Py_NAN;
    for (int64_t j = 0; j < user->n; j++)
        out[j] = values;
    return 0;
}

static int call_user(void *context, int64_t problem, int64_t request, const double *p,
                     const double **out) {
    pm_batch_model *batch = context;
    const int64_t m = batch->user.m;
    double *base = batch->vectors, *moved = base + m, *jacobian = moved + m;
    if (request == PM_MODEL_PARDON)
        return pardon(&batch->user, moved, out);
    if (turn_to(batch, problem) < 0)
        return -1;
    if (request != PM_MODEL_JACOBIAN) {
        double *values = request == PM_MODEL_VALUES ? base : moved;
        out[0] = values;
        return pm_user_values(&batch->user, p, values);
    }
    for (int64_t j = 0; j < batch->user.n; j++)
        out[j] = jacobian + j * m;
    return pm_user_jacobian(&batch->user, p, base, jacobian, (int)m);
}

static int open_user(pm_batch_model *batch, PyObject *given, int64_t count, int64_t m, int64_t n,
                     int exact) {
    PyObject *fun, *jac, *rows;
    pm_user *user = &batch->user;
    if (!PyArg_ParseTuple(given, "OOO", &fun, &jac, &rows) ||
        pm_user_open(user, fun, jac, NULL, (int)n) < 0)
        return -1;
    if (!user->native)
        user->m = (int)m;
    user->catches_stop = 1;
    if (rows != Py_None) {
        const int64_t size = PyArray_Check(rows) ? PyArray_SIZE((PyArrayObject *)rows) : 0;
        const int64_t length = count ? size / count : 0;
        batch->rows = pm_buffer(rows, NPY_DOUBLE, NPY_ARRAY_C_CONTIGUOUS, length * count, "x");
        if (!batch->rows)
            return -1;
        batch->row_bytes = length * sizeof(double);
    }
    if (!(batch->vectors = PyMem_Calloc(m * (2 + (exact ? n : 0)), sizeof(double)))) {
        PyErr_NoMemory();
        return -1;
    }
    for (int k = 0; k < PM_MODELS; k++)
        batch->models[k] = (pm_model){call_user, batch, user->m, n, -1, exact, !user->native, NULL};
    return 0;
}

static int open_traced(pm_batch_model *batch, PyObject *capsules) {
    for (int k = 0; k < PM_MODELS; k++) {
        const pm_model *model =
            PyCapsule_GetPointer(PyTuple_GET_ITEM(capsules, k), PM_MODEL_CAPSULE);
        if (!model)
            return -1;
        batch->models[k] = *model;
    }
    batch->user.gil.releases = !batch->models->needs_gil;
    return 0;
}

int pm_open_batch_model(pm_batch_model *batch, PyObject *given, int ieee, int64_t count, int64_t m,
                        int64_t n, int exact, PyObject *cancelled) {
    *batch = (pm_batch_model){.cancelled = cancelled};
    const int traced = PyTuple_Check(given) && PyTuple_GET_SIZE(given) == PM_MODELS;
    if (traced ? open_traced(batch, given) < 0 : open_user(batch, given, count, m, n, exact) < 0)
        return -1;
    for (const pm_model *model = batch->models; model < batch->models + PM_MODELS; model++)
        if (model->m != m || model->n != n || (model->count >= 0 && model->count < count) ||
            (exact && !model->has_jacobian) || model->evaluate != batch->models->evaluate) {
            PyErr_SetString(PyExc_ValueError, "model was made for another problem");
            return -1;
        }
    if (pm_open_backend(&batch->backend, Py_None, ieee, &batch->user.gil, "") < 0)
        return -1;
    batch->backend.env.poll = poll_batch;
    batch->backend.env.context = batch;
    return 0;
}

void pm_close_batch_model(pm_batch_model *batch) {
    pm_user_close(&batch->user);
    Py_CLEAR(batch->arguments);
    PyMem_Free(batch->vectors);
}
