/* The machine that runs traced models. */
#ifndef PM_MACHINE_H
#define PM_MACHINE_H

#include "shim.h"

/* Adds the machine's names to the extension module. */
int pm_machine_register(PyObject *module);

#endif
