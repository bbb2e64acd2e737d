/* pyminpack._core. _core.pyi describes its functions. */
#define PM_IMPORTS_NUMPY
#include "shim.h"

#include "batch.h"
#include "machine.h"

static PyMethodDef methods[] = {
    {"solve", pm_py_solve, METH_VARARGS, NULL},
    {"curve_fit", pm_py_curve_fit, METH_VARARGS, NULL},
    {"fit_batch", pm_py_fit_batch, METH_VARARGS, NULL},
    {"fit_vectors", pm_py_fit_vectors, METH_VARARGS, NULL},
    {"is_as_before", pm_py_is_as_before, METH_VARARGS, NULL},
    {"values_batch", pm_py_values_batch, METH_VARARGS, NULL},
    {"root_batch", pm_py_root_batch, METH_VARARGS, NULL},
    {"screen_batch", pm_py_screen_batch, METH_VARARGS, NULL},
    {"kernel", pm_py_kernel, METH_VARARGS, NULL},
    {"differences", pm_py_differences, METH_VARARGS, NULL},
    {"evaluate", pm_py_evaluate, METH_VARARGS, NULL},
    {"load_library", pm_py_load_library, METH_O, NULL},
    {"capsule_address", pm_py_capsule_address, METH_O, NULL},
    {NULL, NULL, 0, NULL},
};

static struct PyModuleDef definition = {
    PyModuleDef_HEAD_INIT,
    .m_name = "pyminpack._core",
    .m_size = -1,
    .m_methods = methods,
};

PyMODINIT_FUNC PyInit__core(void) {
    import_array();
    const char *batch_isa = pm_select_batch_core()->isa;
    PyObject *module = PyModule_Create(&definition);
    if (module && (PyModule_AddStringConstant(module, "version", PM_VERSION) < 0 ||
                   PyModule_AddStringConstant(module, "isa", pm_select_core()->isa) < 0 ||
                   PyModule_AddStringConstant(module, "batch_isa", batch_isa) < 0 ||
                   pm_machine_register(module) < 0))
        Py_CLEAR(module);
    return module;
}
