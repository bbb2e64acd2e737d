/* Batches: see batch.c. */
#ifndef PM_SHIM_BATCH_H
#define PM_SHIM_BATCH_H

#include "shim.h"

#include "model.h"
#include "pm_batch.h"

/* The model of one call into a batch routine, and that call's hold on the interpreter. */
typedef struct {
    pm_model models[PM_MODELS];
    pm_backend backend;
    pm_user user;        /* its gil is the call's, whatever kind the model is */
    PyObject *cancelled; /* borrowed: a list that another thread fills to end the call early */
    double polled_at;
    /* For a model that is the user's own function: */
    int64_t problem; /* the one that `arguments` is for */
    PyObject *arguments;
    char *rows; /* NULL, or a row for each problem, which is a native function's data */
    int64_t row_bytes;
    double *vectors; /* the base values, the values at a moved point, and the Jacobian */
} pm_batch_model;

/* `given` is a tuple of PM_MODELS capsules, or (fun, jac, rows). Close it even after an error. */
int pm_open_batch_model(pm_batch_model *batch, PyObject *given, int ieee, int64_t count, int64_t m,
                        int64_t n, int exact, PyObject *cancelled);
void pm_close_batch_model(pm_batch_model *batch);

PyObject *pm_py_fit_batch(PyObject *module, PyObject *args);
PyObject *pm_py_fit_vectors(PyObject *module, PyObject *args);
PyObject *pm_py_is_as_before(PyObject *module, PyObject *args);
PyObject *pm_py_values_batch(PyObject *module, PyObject *args);
PyObject *pm_py_root_batch(PyObject *module, PyObject *args);
PyObject *pm_py_screen_batch(PyObject *module, PyObject *args);

#endif
