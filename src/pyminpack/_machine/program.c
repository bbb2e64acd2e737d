#include "machine.h"

int pm_machine_register(PyObject *module) {
    return PyModule_AddObjectRef(module, "machine", Py_None);
}
