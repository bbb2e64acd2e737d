/* The C library's functions as ufuncs. Python's `math` calls these, while NumPy may have versions
 * of its own that round differently. Each has the name of NumPy's or scipy.special's. */
#include "machine.h"

#include <math.h>

#define PY_UFUNC_UNIQUE_SYMBOL pm_ufunc_api
#include <numpy/ufuncobject.h>

typedef struct {
    const char *name;
    double (*unary)(double);
    double (*binary)(double, double);
} function;

static function functions[] = {
    {"exp", exp, NULL},       {"exp2", exp2, NULL},     {"expm1", expm1, NULL},
    {"log", log, NULL},       {"log2", log2, NULL},     {"log10", log10, NULL},
    {"log1p", log1p, NULL},   {"cbrt", cbrt, NULL},     {"sin", sin, NULL},
    {"cos", cos, NULL},       {"tan", tan, NULL},       {"arcsin", asin, NULL},
    {"arccos", acos, NULL},   {"arctan", atan, NULL},   {"sinh", sinh, NULL},
    {"cosh", cosh, NULL},     {"tanh", tanh, NULL},     {"arcsinh", asinh, NULL},
    {"arccosh", acosh, NULL}, {"arctanh", atanh, NULL}, {"erf", erf, NULL},
    {"erfc", erfc, NULL},     {"arctan2", NULL, atan2}, {"hypot", NULL, hypot},
    {"fmod", NULL, fmod},
};
enum { COUNT = sizeof functions / sizeof *functions };

static void loop(char **operands, const npy_intp *length, const npy_intp *strides, void *data) {
    const function *f = data;
    const int last = f->unary ? 1 : 2;
    for (npy_intp i = 0; i < *length; i++) {
        const double x = *(double *)(operands[0] + i * strides[0]);
        *(double *)(operands[last] + i * strides[last]) =
            f->unary ? f->unary(x) : f->binary(x, *(double *)(operands[1] + i * strides[1]));
    }
}

PyObject *pm_libm(PyObject *Py_UNUSED(module), PyObject *name) {
    static PyUFuncGenericFunction loops[] = {loop};
    static char types[] = {NPY_DOUBLE, NPY_DOUBLE, NPY_DOUBLE};
    static void *data[COUNT];
    const char *wanted = PyUnicode_AsUTF8(name);
    if (!wanted || (!PyUFunc_API && _import_umath() < 0))
        return NULL;
    for (int i = 0; i < COUNT; i++) {
        if (strcmp(wanted, functions[i].name) == 0) {
            data[i] = &functions[i];
            return PyUFunc_FromFuncAndData(loops, &data[i], types, 1, functions[i].unary ? 1 : 2, 1,
                                           PyUFunc_None, functions[i].name, NULL, 0);
        }
    }
    return PyErr_Format(PyExc_KeyError, "%U", name);
}
