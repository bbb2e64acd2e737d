/* NumPy arrays in and out. Anything unusual that a callback returns is converted, or refused, by
 * pyminpack._callbacks; only the common cases are recognised here. */
#include "shim.h"

static int is_plain(PyObject *object, int type, int flags) {
    PyArrayObject *array = (PyArrayObject *)object;
    return PyArray_CheckExact(object) && PyArray_TYPE(array) == type &&
           PyArray_ISNOTSWAPPED(array) && PyArray_CHKFLAGS(array, flags | NPY_ARRAY_ALIGNED);
}

void *pm_buffer(PyObject *array, int type, int flags, int64_t count, const char *name) {
    if (is_plain(array, type, flags) && PyArray_SIZE((PyArrayObject *)array) == count)
        return PyArray_DATA((PyArrayObject *)array);
    PyErr_Format(PyExc_ValueError, "%s is not a contiguous array of %lld elements of its type",
                 name, (long long)count);
    return NULL;
}

PyObject *pm_zeros(int64_t rows, int64_t columns) {
    npy_intp shape[] = {rows, columns};
    return PyArray_ZEROS(2, shape, NPY_DOUBLE, 1);
}

PyObject *pm_vector(const double *values, int64_t length) {
    npy_intp shape[] = {length};
    if (!values)
        return PyArray_ZEROS(1, shape, NPY_DOUBLE, 0);
    PyObject *vector = PyArray_SimpleNew(1, shape, NPY_DOUBLE);
    if (vector)
        memcpy(pm_data(vector), values, length * sizeof(double));
    return vector;
}

PyObject *pm_python_helper(const char *name) {
    PyObject *module = PyImport_ImportModule("pyminpack._callbacks");
    PyObject *helper = module ? PyObject_GetAttrString(module, name) : NULL;
    Py_XDECREF(module);
    return helper;
}

static int is_float_sequence(PyObject *value) {
    if (!PyList_CheckExact(value) && !PyTuple_CheckExact(value))
        return 0;
    for (Py_ssize_t i = 0; i < PySequence_Fast_GET_SIZE(value); i++)
        if (!PyFloat_Check(PySequence_Fast_GET_ITEM(value, i)))
            return 0;
    return 1;
}

static void copy_floats(PyObject *sequence, double *out) {
    for (Py_ssize_t i = 0; i < PySequence_Fast_GET_SIZE(sequence); i++)
        out[i] = PyFloat_AS_DOUBLE(PySequence_Fast_GET_ITEM(sequence, i));
}

static int is_vector(PyObject *value, int64_t length) {
    PyArrayObject *array = (PyArrayObject *)value;
    return is_plain(value, NPY_DOUBLE, NPY_ARRAY_C_CONTIGUOUS) && PyArray_NDIM(array) == 1 &&
           (length < 0 || PyArray_DIM(array, 0) == length);
}

PyObject *pm_returned_vector(PyObject *value, int64_t length, const char *who) {
    if (is_vector(value, length))
        return Py_NewRef(value);
    PyObject *convert = pm_python_helper("returned_vector");
    if (!convert)
        return NULL;
    PyObject *vector = PyObject_CallFunction(convert, "OLs", value, (long long)length, who);
    Py_DECREF(convert);
    if (vector && !is_vector(vector, length)) {
        PyErr_Format(PyExc_TypeError, "what %s returned could not be made a vector", who);
        Py_CLEAR(vector);
    }
    return vector;
}

int pm_store_vector(PyObject *value, int64_t length, const char *who, double *out) {
    if (is_float_sequence(value) && PySequence_Fast_GET_SIZE(value) == length) {
        copy_floats(value, out);
        return 0;
    }
    PyObject *vector = pm_returned_vector(value, length, who);
    if (!vector)
        return -1;
    memcpy(out, pm_data(vector), length * sizeof(double));
    Py_DECREF(vector);
    return 0;
}

static int is_matrix(PyObject *value, int64_t m, int64_t n) {
    PyArrayObject *array = (PyArrayObject *)value;
    return is_plain(value, NPY_DOUBLE, 0) && PyArray_NDIM(array) == 2 &&
           PyArray_DIM(array, 0) == m && PyArray_DIM(array, 1) == n;
}

static void copy_by_columns(PyArrayObject *matrix, double *out, int64_t ld) {
    const int64_t m = PyArray_DIM(matrix, 0), n = PyArray_DIM(matrix, 1);
    const npy_intp down = PyArray_STRIDE(matrix, 0), across = PyArray_STRIDE(matrix, 1);
    const char *data = PyArray_BYTES(matrix);
    if (down == sizeof(double)) {
        for (int64_t j = 0; j < n; j++)
            memcpy(out + j * ld, data + j * across, m * sizeof(double));
        return;
    }
    /* A band of rows at a time, so that each cache line of a row-major matrix is read once. */
    for (int64_t top = 0; top < m; top += 64)
        for (int64_t j = 0; j < n; j++)
            for (int64_t i = top; i < top + 64 && i < m; i++)
                out[j * ld + i] = *(const double *)(data + i * down + j * across);
}

static int copy_nested_floats(PyObject *value, int64_t m, int64_t n, double *out, int64_t ld) {
    if (!PyList_CheckExact(value) || PyList_GET_SIZE(value) != m)
        return 0;
    for (int64_t i = 0; i < m; i++) {
        PyObject *row = PyList_GET_ITEM(value, i);
        if (!is_float_sequence(row) || PySequence_Fast_GET_SIZE(row) != n)
            return 0;
    }
    for (int64_t i = 0; i < m; i++)
        for (int64_t j = 0; j < n; j++)
            out[j * ld + i] =
                PyFloat_AS_DOUBLE(PySequence_Fast_GET_ITEM(PyList_GET_ITEM(value, i), j));
    return 1;
}

int pm_store_jacobian(PyObject *value, int64_t m, int64_t n, double *out, int64_t ld) {
    if (is_matrix(value, m, n)) {
        copy_by_columns((PyArrayObject *)value, out, ld);
        return 0;
    }
    if (copy_nested_floats(value, m, n, out, ld))
        return 0;
    PyObject *convert = pm_python_helper("returned_jacobian");
    if (!convert)
        return -1;
    PyObject *matrix = PyObject_CallFunction(convert, "OLL", value, (long long)m, (long long)n);
    Py_DECREF(convert);
    if (!matrix)
        return -1;
    const int usable = is_matrix(matrix, m, n);
    if (usable)
        copy_by_columns((PyArrayObject *)matrix, out, ld);
    else
        PyErr_SetString(PyExc_TypeError, "what jac returned could not be made a matrix");
    Py_DECREF(matrix);
    return usable ? 0 : -1;
}
