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

static int is_sequence(PyObject *value) {
    return PyList_CheckExact(value) || PyTuple_CheckExact(value);
}

/* These two return whether they could, set no exception, and run no Python code. */
static int read_number(PyObject *value, double *out) {
    if (PyFloat_Check(value)) {
        *out = PyFloat_AS_DOUBLE(value);
        return 1;
    }
    int overflow = 1;
    if (PyLong_CheckExact(value))
        *out = (double)PyLong_AsLongLongAndOverflow(value, &overflow);
    return !overflow;
}

static int read_numbers(PyObject *value, int64_t length, double *out, int64_t stride) {
    if (!is_sequence(value))
        return length == 1 && read_number(value, out);
    if (PySequence_Fast_GET_SIZE(value) != length)
        return 0;
    for (int64_t i = 0; i < length; i++)
        if (!read_number(PySequence_Fast_GET_ITEM(value, i), out + i * stride))
            return 0;
    return 1;
}

static int is_real_array(PyObject *value, int dimensions) {
    PyArrayObject *array = (PyArrayObject *)value;
    return PyArray_CheckExact(value) && PyArray_NDIM(array) == dimensions &&
           (PyArray_ISFLOAT(array) || PyArray_ISINTEGER(array) || PyArray_ISBOOL(array));
}

/* A new reference to a real array as native doubles: the array itself, if it is that already. */
static PyObject *as_doubles(PyObject *array, int flags) {
    if (is_plain(array, NPY_DOUBLE, flags))
        return Py_NewRef(array);
    return PyArray_FROM_OTF(array, NPY_DOUBLE, flags | NPY_ARRAY_ALIGNED | NPY_ARRAY_FORCECAST);
}

static int is_vector(PyObject *value, int64_t length) {
    PyArrayObject *array = (PyArrayObject *)value;
    return is_plain(value, NPY_DOUBLE, NPY_ARRAY_C_CONTIGUOUS) && PyArray_NDIM(array) == 1 &&
           (length < 0 || PyArray_DIM(array, 0) == length);
}

PyObject *pm_returned_vector(PyObject *value, int64_t length, const char *who) {
    if (is_real_array(value, 1)) {
        const npy_intp found = PyArray_DIM((PyArrayObject *)value, 0);
        if (length < 0 ? found <= INT_MAX : found == length)
            return as_doubles(value, NPY_ARRAY_C_CONTIGUOUS);
    }
    if (is_sequence(value) || PyFloat_Check(value)) {
        const int64_t found = is_sequence(value) ? PySequence_Fast_GET_SIZE(value) : 1;
        PyObject *numbers = pm_vector(NULL, found);
        if (!numbers ||
            ((length < 0 || found == length) && read_numbers(value, found, pm_data(numbers), 1)))
            return numbers;
        Py_DECREF(numbers);
    }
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
    if (read_numbers(value, length, out, 1))
        return 0;
    PyObject *vector = pm_returned_vector(value, length, who);
    if (!vector)
        return -1;
    memcpy(out, pm_data(vector), length * sizeof(double));
    Py_DECREF(vector);
    return 0;
}

/* `down` and `across` are the strides of `data` in bytes. */
static void copy_by_columns(const char *data, npy_intp down, npy_intp across, int64_t m, int64_t n,
                            double *out, int64_t ld) {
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

/* 1 if `value` was a real array of the Jacobian's shape and is stored, 0 if it is not, or -1. */
static int store_array(PyObject *value, int transposed, int64_t m, int64_t n, double *out,
                       int64_t ld) {
    PyArrayObject *array = (PyArrayObject *)value;
    if (n == 1 && is_real_array(value, 1) && PyArray_DIM(array, 0) == m)
        return pm_store_vector(value, m, "jac", out) < 0 ? -1 : 1;
    if (!is_real_array(value, 2) || PyArray_DIM(array, transposed) != m ||
        PyArray_DIM(array, !transposed) != n)
        return 0;
    if (!(array = (PyArrayObject *)as_doubles(value, 0)))
        return -1;
    copy_by_columns(PyArray_BYTES(array), PyArray_STRIDE(array, transposed),
                    PyArray_STRIDE(array, !transposed), m, n, out, ld);
    Py_DECREF(array);
    return 1;
}

static int store_nested(PyObject *value, int transposed, int64_t m, int64_t n, double *out,
                        int64_t ld) {
    if (!is_sequence(value))
        return m * n == 1 && read_number(value, out);
    const int64_t outer = transposed ? n : m, inner = transposed ? m : n;
    if (PySequence_Fast_GET_SIZE(value) != outer)
        return 0;
    for (int64_t k = 0; k < outer; k++) {
        PyObject *line = PySequence_Fast_GET_ITEM(value, k);
        if (!is_sequence(line) ||
            !read_numbers(line, inner, out + k * (transposed ? ld : 1), transposed ? 1 : ld))
            return 0;
    }
    return 1;
}

int pm_read_jacobian(PyObject *value, int transposed, PyObject *convert, int64_t m, int64_t n,
                     double *out, int64_t ld) {
    int stored = store_nested(value, transposed, m, n, out, ld);
    if (stored || (stored = store_array(value, transposed, m, n, out, ld)))
        return stored < 0 ? -1 : 0;
    PyObject *helper = NULL, *matrix = NULL;
    if (convert)
        matrix = PyObject_CallOneArg(convert, value);
    else if ((helper = pm_python_helper("returned_jacobian")))
        matrix = PyObject_CallFunction(helper, "OLL", value, (long long)m, (long long)n);
    if (matrix && !(stored = store_array(matrix, 0, m, n, out, ld)))
        PyErr_SetString(PyExc_TypeError, "what jac returned could not be made a matrix");
    Py_XDECREF(helper);
    Py_XDECREF(matrix);
    return stored > 0 ? 0 : -1;
}

int pm_store_jacobian(PyObject *value, int64_t m, int64_t n, double *out, int64_t ld) {
    return pm_read_jacobian(value, 0, NULL, m, n, out, ld);
}
