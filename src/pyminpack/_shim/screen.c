/* The screening of candidate starts: its arrays are checked, and the core fills the results in
 * place. See _core.pyi. */
#include "batch.h"

#include "pm_screen.h"

/* A C-ordered array with this many elements in all, unless an earlier one was wrong. */
static void *read_array(PyObject *array, int type, int flags, int64_t rows, int64_t length,
                        const char *name) {
    int64_t size;
    if (PyErr_Occurred())
        return NULL;
    if (__builtin_mul_overflow(rows, length, &size))
        size = -1;
    return pm_buffer(array, type, NPY_ARRAY_C_CONTIGUOUS | flags, size, name);
}

static pm_table read_shareable(PyObject *array, int64_t count, int64_t length, const char *name) {
    const int shared = PyArray_Check(array) && PyArray_SIZE((PyArrayObject *)array) == length;
    return (pm_table){read_array(array, NPY_DOUBLE, 0, shared ? 1 : count, length, name),
                      shared ? 0 : length};
}

PyObject *pm_py_screen_batch(PyObject *Py_UNUSED(module), PyObject *arguments) {
    struct pm_screen_job job = {0};
    PyObject *model, *candidates, *y, *weights, *linear, *probes, *lower, *upper, *costs, *params,
        *cancelled;
    int count, m, n, k, shares_x;
    short groups, group_size;
    if (!PyArg_ParseTuple(arguments, "O(iiiihh)(idp)(OOO)(OOOO)(OO)O!", &model, &count, &m, &n, &k,
                          &groups, &group_size, &job.loss, &job.f_scale, &shares_x, &candidates, &y,
                          &weights, &linear, &probes, &lower, &upper, &costs, &params, &PyList_Type,
                          &cancelled))
        return NULL;
    if (count < 1 || m < 1 || n < 1 || k < 0 || groups < 1 || group_size < 1) {
        PyErr_SetString(PyExc_ValueError, "a screening needs curves, parameters and candidates");
        return NULL;
    }
    job.count = count;
    job.m = m;
    job.n = n;
    job.k = k;
    job.groups = groups;
    job.group_size = group_size;
    job.candidates = read_shareable(candidates, count, job.n * groups * group_size, "candidates");
    job.y = (pm_table){read_array(y, NPY_DOUBLE, 0, count, m, "y"), m};
    job.weights = read_shareable(weights, count, m, "weights");
    job.linear = read_array(linear, NPY_INT64, 0, 1, k, "linear");
    job.probes = read_shareable(probes, count, k, "probes");
    job.lower = read_shareable(lower, count, k, "bounds");
    job.upper = read_shareable(upper, count, k, "bounds");
    job.costs = read_array(costs, NPY_DOUBLE, NPY_ARRAY_WRITEABLE, count, groups, "costs");
    job.params =
        read_array(params, NPY_DOUBLE, NPY_ARRAY_WRITEABLE, count, job.n * groups, "params");
    if (PyErr_Occurred())
        return NULL;
    for (int j = 0; j < k; j++)
        if (job.linear[j] < 1 || job.linear[j] > n) {
            PyErr_SetString(PyExc_ValueError, "linear must count parameters from 1 to n");
            return NULL;
        }
    job.shares_values = shares_x && !job.candidates.stride && !job.probes.stride &&
                        !job.lower.stride && !job.upper.stride;

    pm_batch_model batch;
    int out_of_memory = 0;
    if (pm_open_batch_model(&batch, model, 0, count, m, n, 0, cancelled) == 0 &&
        pm_enter_solve() == 0) {
        pm_leave_python(&batch.user.gil);
        out_of_memory =
            pm_select_batch_core()->screen_starts(&batch.backend.env, batch.models, &job);
        pm_enter_python(&batch.user.gil);
        pm_leave_solve();
    }
    pm_close_batch_model(&batch);
    if (PyErr_Occurred())
        return NULL;
    return out_of_memory ? PyErr_NoMemory() : Py_NewRef(Py_None);
}
