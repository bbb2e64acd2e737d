/* The machine that runs traced models: its face to Python. pyminpack._tracing.machine describes
 * the arguments. */
#ifndef PM_MACHINE_H
#define PM_MACHINE_H

#include "shim.h"

#include "code.h"

/* A verified program. It never changes, so any number of threads may share it.
 *
 * Its stages are: what depends on no parameter; the values; the n difference columns; and perhaps
 * the Jacobian. Its outputs are: the values; the n columns; and perhaps the Jacobian's n.
 *
 * A program that has not seen every path of its model has guards, which are scalars: one for the
 * values and one for each column. A request whose guard is not zero gets PM_MODEL_UNSEEN. */
typedef struct {
    PyObject_HEAD Py_ssize_t m, n, input_count;
    int has_jacobian;
    pm_code code;
    const int32_t **stages;
    const int32_t *outputs;
    const int32_t *guards; /* NULL if there are none */
    const int32_t *inputs; /* (operand, length) of each array that differs between problems */
    const char *image;     /* how the memory starts; the rest is arbitrary */
    Py_ssize_t image_bytes;
    PyObject *arguments; /* owns what the pointers above refer to, and the ufuncs */
} pm_program;

int pm_is_program(PyObject *object);
PyObject *pm_program_bind(PyObject *program, PyObject *args);
PyObject *pm_program_run(PyObject *program, PyObject *args);

/* The ufunc of this name that calls the C library. */
PyObject *pm_libm(PyObject *module, PyObject *name);

/* Adds the submodule `machine` to the extension module. */
int pm_machine_register(PyObject *module);

#endif
