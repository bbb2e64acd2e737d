/* Calling the user's functions. A Python callback gets arrays of its own, to keep or overwrite,
 * and what it returns is copied. */
#include "shim.h"

enum { NATIVE_VALUES = 1, NATIVE_JACOBIAN = 2 };

int pm_user_open(pm_user *user, PyObject *fun, PyObject *jac, PyObject *args, int n) {
    *user = (pm_user){.fun = fun, .jac = jac, .args = args, .m = -1, .n = n};
    if (jac && PyTuple_CheckExact(jac) &&
        !PyArg_ParseTuple(jac, "OpO", &user->jac, &user->transposed, &user->convert))
        return -1;
    if (!PyTuple_CheckExact(fun))
        return 0;
    unsigned long long address, data;
    if (!PyArg_ParseTuple(fun, "KKi", &address, &data, &user->m))
        return -1;
    if (!address || user->m < 1) {
        PyErr_SetString(PyExc_ValueError, "fun needs an address and a positive m");
        return -1;
    }
    user->native = (pm_native_fn *)(uintptr_t)address;
    user->data = (void *)(uintptr_t)data;
    user->gil.releases = 1;
    return 0;
}

/* Turn the pending exception into an iflag. Stop is consumed; anything else stays pending. */
static int stop_code(pm_user *user) {
    long code = 0;
    if (user->catches_stop) {
        PyObject *type, *value, *traceback;
        PyErr_Fetch(&type, &value, &traceback);
        PyErr_NormalizeException(&type, &value, &traceback);
        PyObject *read = pm_python_helper("stop_code");
        PyObject *number = read ? PyObject_CallOneArg(read, value) : NULL;
        code = number ? PyLong_AsLong(number) : 0;
        Py_XDECREF(read);
        Py_XDECREF(number);
        /* Restoring also drops any error from the lookup, so the user's exception is the one seen.
         */
        PyErr_Restore(type, value, traceback);
    }
    if (code < 0 && code >= INT_MIN) {
        PyErr_Clear();
        return (int)code;
    }
    user->gil.failed = 1;
    return -1;
}

/* Whether the callback has left its argument as it was given, and kept no trace of it. */
static int is_forgotten(PyObject *point, int n) {
    PyArrayObject *array = (PyArrayObject *)point;
    return Py_REFCNT(point) == 1 && !((PyArrayObject_fields *)point)->weakreflist &&
           PyArray_NDIM(array) == 1 && PyArray_DIM(array, 0) == n &&
           PyArray_TYPE(array) == NPY_DOUBLE && PyArray_ISNOTSWAPPED(array) &&
           PyArray_CHKFLAGS(array, NPY_ARRAY_CARRAY | NPY_ARRAY_OWNDATA);
}

/* Making an array costs a tenth of a cheap callback, so a forgotten one is used again. */
static PyObject *new_point(pm_user *user, const double *x) {
    PyObject *point = user->spare;
    if (!point)
        return pm_vector(x, user->n);
    user->spare = NULL;
    memcpy(pm_data(point), x, user->n * sizeof(double));
    return point;
}

void pm_user_close(pm_user *user) {
    Py_CLEAR(user->first);
    Py_CLEAR(user->spare);
}

/* function(x, second, *args), without `second` if that is NULL. */
static PyObject *call(pm_user *user, PyObject *function, const double *x, PyObject *second,
                      PyObject *args) {
    /* A callback written in C would not look for signals itself. */
    PyObject *point = PyErr_CheckSignals() < 0 ? NULL : new_point(user, x);
    if (!point)
        return NULL;
    PyObject *few[8], **stack = few, *result = NULL;
    const Py_ssize_t lead = second ? 2 : 1, extra = args ? PyTuple_GET_SIZE(args) : 0;
    if (lead + extra > 8 && !(stack = PyMem_New(PyObject *, lead + extra))) {
        PyErr_NoMemory();
    } else {
        stack[0] = point;
        stack[1] = second;
        for (Py_ssize_t i = 0; i < extra; i++)
            stack[lead + i] = PyTuple_GET_ITEM(args, i);
        result = PyObject_Vectorcall(function, stack, lead + extra, NULL);
    }
    if (stack != few)
        PyMem_Free(stack);
    if (is_forgotten(point, user->n))
        user->spare = point;
    else
        Py_DECREF(point);
    return result;
}

/* Finish a Python call: drop its result, settle the iflag and go back to the core. */
static int conclude(pm_user *user, PyObject *result, int failed) {
    Py_XDECREF(result);
    const int code = failed ? stop_code(user) : 0;
    pm_leave_python(&user->gil);
    return code;
}

static int call_native(pm_user *user, const double *x, double *fvec, double *fjac, int ld,
                       int iflag) {
    if (pm_poll(&user->gil))
        return -1;
    const int code = user->native(user->data, user->m, user->n, x, fvec, fjac, ld, iflag);
    return code < 0 ? code : 0;
}

int pm_user_reveal_m(pm_user *user, const double *x) {
    if (user->native)
        return 0;
    PyObject *result =
        user->given ? Py_NewRef(user->given) : call(user, user->fun, x, NULL, user->args);
    PyObject *vector = result ? pm_returned_vector(result, -1, "fun") : NULL;
    if (vector) {
        const npy_intp m = PyArray_SIZE((PyArrayObject *)vector);
        if (m > INT_MAX)
            PyErr_Format(PyExc_ValueError, "fun returned %zd values; the limit is %d", m, INT_MAX);
        else if ((user->first = pm_vector(pm_data(vector), m)))
            user->m = (int)m;
    }
    Py_XDECREF(vector);
    Py_XDECREF(result);
    return user->first ? 0 : stop_code(user);
}

int pm_user_values(pm_user *user, const double *x, double *fvec) {
    if (user->native)
        return call_native(user, x, fvec, NULL, user->m, NATIVE_VALUES);
    if (user->gil.failed)
        return -1;
    pm_enter_python(&user->gil);
    PyObject *result = user->first ? user->first : call(user, user->fun, x, NULL, user->args);
    user->first = NULL;
    return conclude(user, result, !result || pm_store_vector(result, user->m, "fun", fvec) < 0);
}

int pm_user_jacobian(pm_user *user, const double *x, double *fvec, double *fjac, int ld) {
    if (user->native)
        return call_native(user, x, fvec, fjac, ld, NATIVE_JACOBIAN);
    if (user->gil.failed)
        return -1;
    pm_enter_python(&user->gil);
    PyObject *result = call(user, user->jac, x, NULL, user->args);
    return conclude(user, result,
                    !result || pm_read_jacobian(result, user->transposed, user->convert, user->m,
                                                user->n, fjac, ld) < 0);
}

int pm_user_row(pm_user *user, const double *x, double *fvec, double *row, int i) {
    if (user->native)
        return call_native(user, x, fvec, row, 1, NATIVE_JACOBIAN + i);
    if (user->gil.failed)
        return -1;
    pm_enter_python(&user->gil);
    PyObject *index = PyLong_FromLong(i);
    PyObject *result = index ? call(user, user->jac, x, index, user->args) : NULL;
    Py_XDECREF(index);
    return conclude(user, result, !result || pm_store_vector(result, user->n, "jac_row", row) < 0);
}

int pm_user_monitor(pm_user *user, const double *x, const double *fvec) {
    if (user->gil.failed)
        return -1;
    if (!user->monitor)
        return 0;
    pm_enter_python(&user->gil);
    PyObject *values = pm_vector(fvec, user->m);
    PyObject *result = values ? call(user, user->monitor, x, values, NULL) : NULL;
    Py_XDECREF(values);
    return conclude(user, result, !result);
}

/* evaluate(fun, jac, args, x, n, with_jacobian) -> (code, fvec, fjac or None) */
PyObject *pm_py_evaluate(PyObject *Py_UNUSED(module), PyObject *arguments) {
    PyObject *fun, *jac, *args, *point, *fvec = NULL, *fjac = NULL, *result = NULL;
    int n, with_jacobian;
    if (!PyArg_ParseTuple(arguments, "OOO!Oip", &fun, &jac, &PyTuple_Type, &args, &point, &n,
                          &with_jacobian))
        return NULL;
    pm_user user;
    const double *x = pm_buffer(point, NPY_DOUBLE, NPY_ARRAY_C_CONTIGUOUS, n, "x");
    if (!x || pm_user_open(&user, fun, jac, args, n) < 0)
        return NULL;
    if (pm_user_reveal_m(&user, x) == 0 && (fvec = pm_vector(NULL, user.m)) &&
        (fjac = with_jacobian ? pm_zeros(user.m, n) : Py_NewRef(Py_None))) {
        double *values = pm_data(fvec), *matrix = with_jacobian ? pm_data(fjac) : NULL;
        pm_leave_python(&user.gil);
        int code = pm_user_values(&user, x, values);
        if (code == 0 && with_jacobian)
            code = pm_user_jacobian(&user, x, values, matrix, user.m);
        pm_enter_python(&user.gil);
        if (!user.gil.failed)
            result = Py_BuildValue("iOO", code, fvec, fjac);
    }
    pm_user_close(&user);
    Py_XDECREF(fvec);
    Py_XDECREF(fjac);
    return result;
}

PyObject *pm_py_capsule_address(PyObject *Py_UNUSED(module), PyObject *capsule) {
    const char *name = PyCapsule_GetName(capsule);
    void *pointer = PyErr_Occurred() ? NULL : PyCapsule_GetPointer(capsule, name);
    return pointer ? PyLong_FromVoidPtr(pointer) : NULL;
}
