/* The machine that runs traced models: its face to Python. pyminpack._tracing.machine describes
 * the arguments. */
#ifndef PM_MACHINE_H
#define PM_MACHINE_H

#include "shim.h"

#include "code.h"

/* A verified program. It never changes, so any number of threads may share it.
 *
 * Its stages are: what depends on no parameter; the values; the n difference columns; and perhaps
 * the Jacobian. Its outputs are: the values; the n columns; and perhaps the Jacobian's n. */
typedef struct {
    PyObject_HEAD Py_ssize_t m, n, input_count;
    int has_jacobian;
    pm_code code;
    const int32_t **stages;
    const int32_t *outputs;
    const int32_t *inputs; /* (operand, length) of each array that differs between problems */
    const char *image;     /* how the memory starts; the rest is zero */
    Py_ssize_t image_bytes;
    PyObject *arguments; /* owns what the pointers above refer to, and the ufuncs */
} pm_program;

PyObject *pm_program_bind(PyObject *program, PyObject *args);
PyObject *pm_program_run(PyObject *program, PyObject *args);

/* Adds the submodule `machine` to the extension module. */
int pm_machine_register(PyObject *module);

#endif
