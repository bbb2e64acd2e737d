/* Choosing the MINPACK to call: the built-in core, or a shared library. */
#include "shim.h"

#include <dlfcn.h>
#include <float.h>

#define LIBRARY_CAPSULE "pyminpack.library"

/* Deep binding makes a library's routines call each other even when another MINPACK is visible
 * to the whole process. The sanitizers cannot work with it. */
#if defined(RTLD_DEEPBIND) && !defined(__SANITIZE_ADDRESS__) && !defined(__SANITIZE_THREAD__)
#define OPEN_FLAGS (RTLD_NOW | RTLD_LOCAL | RTLD_DEEPBIND)
#else
#define OPEN_FLAGS (RTLD_NOW | RTLD_LOCAL)
#endif

/* The library itself stays loaded: a Fortran runtime does not survive being unloaded. */
static void free_library(PyObject *capsule) {
    PyMem_Free(PyCapsule_GetPointer(capsule, LIBRARY_CAPSULE));
}

PyObject *pm_py_load_library(PyObject *Py_UNUSED(module), PyObject *path) {
    PyObject *encoded;
    if (!PyUnicode_FSConverter(path, &encoded))
        return NULL;
    void *handle = dlopen(PyBytes_AS_STRING(encoded), OPEN_FLAGS);
    Py_DECREF(encoded);
    if (!handle)
        return PyErr_Format(PyExc_OSError, "%s", dlerror());

    pm_library *library = PyMem_Malloc(sizeof *library);
    if (!library)
        return PyErr_NoMemory();
    library->handle = handle;
    library->use_constants = dlsym(handle, "pyminpack_use_constants");
#define LOOK_UP(result, name, ...) library->name = dlsym(handle, #name "_");
    PM_MINPACK_ROUTINES(LOOK_UP)
    PyObject *capsule = PyCapsule_New(library, LIBRARY_CAPSULE, free_library);
    if (!capsule)
        PyMem_Free(library);
    return capsule;
}

static int has_routine(const pm_library *library, const char *routine) {
#define MATCH(result, name, ...)                                                                   \
    if (strcmp(routine, #name) == 0)                                                               \
        return library->name != NULL;
    PM_MINPACK_ROUTINES(MATCH)
    return 0;
}

int pm_open_backend(pm_backend *backend, PyObject *library, int ieee, pm_gil *gil,
                    const char *routine) {
    static const double sets[2][3] = {{PM_ARGONNE_CONSTANTS}, {DBL_EPSILON, DBL_MIN, DBL_MAX}};
    const double *constants = sets[ieee != 0];
    *backend = (pm_backend){
        .constants = constants,
        .env = {constants[0], constants[1], constants[2], pm_poll, gil},
    };
    if (library == Py_None)
        return 0;
    if (!(backend->library = PyCapsule_GetPointer(library, LIBRARY_CAPSULE)))
        return -1;
    if (!has_routine(backend->library, routine)) {
        PyErr_Format(PyExc_ValueError, "library has no Fortran symbol %s_", routine);
        return -1;
    }
    int epsilon = 1;
    if (ieee && backend->library->dpmpar && PM_CALL(backend, dpmpar, &epsilon) != DBL_EPSILON) {
        PyErr_SetString(PyExc_ValueError,
                        "constants='ieee' cannot be given to this library, which has other "
                        "constants built in; library='reference' takes either set");
        return -1;
    }
    return 0;
}

void pm_select_constants(const pm_backend *backend) {
    if (backend->library && backend->library->use_constants)
        backend->library->use_constants(backend->constants);
}
