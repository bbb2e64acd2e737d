/* The kernels, working in place on arrays that the Python layer has made for them. */
#include "shim.h"

#define MOST_ARRAYS 10
#define IN_PLACE (NPY_ARRAY_F_CONTIGUOUS | NPY_ARRAY_WRITEABLE)

typedef enum {
    DPMPAR,
    ENORM,
    QRFAC,
    QFORM,
    QRSOLV,
    LMPAR,
    DOGLEG,
    R1UPDT,
    R1MPYQ,
    RWUPDT,
    CHKDER,
    KERNELS
} kernel;

/* A letter for each array, in the order of the calling sequence: 1, m or n elements; A for m by n,
 * Q for m by max(m, n), T for a packed m by n trapezoid; and p for n pivots that count from 1. */
static const struct {
    const char *name, *arrays;
    int square;
} SIGNATURES[KERNELS] = {
    [DPMPAR] = {"dpmpar", "", 0},        [ENORM] = {"enorm", "n", 0},
    [QRFAC] = {"qrfac", "Apnnn", 0},     [QFORM] = {"qform", "Qm", 0},
    [QRSOLV] = {"qrsolv", "Apnnnnn", 1}, [LMPAR] = {"lmpar", "Apnn11nnnn", 1},
    [DOGLEG] = {"dogleg", "Tnn1nnn", 1}, [R1UPDT] = {"r1updt", "Tmnm", 0},
    [R1MPYQ] = {"r1mpyq", "Ann", 0},     [RWUPDT] = {"rwupdt", "Ann1nn", 1},
    [CHKDER] = {"chkder", "nmAnmm", 0},
};

static int64_t element_count(char letter, int64_t m, int64_t n) {
    switch (letter) {
    case '1':
        return 1;
    case 'm':
        return m;
    case 'A':
        return m * n;
    case 'Q':
        return m * (m > n ? m : n);
    case 'T':
        return m < n ? -1 : n * m - n * (n - 1) / 2;
    default:
        return n;
    }
}

static void *checked_array(PyObject *array, char letter, int m, int n, const char *name) {
    const int64_t count = element_count(letter, m, n);
    if (count > INT_MAX / 2) {
        PyErr_Format(PyExc_ValueError, "%d by %d is too large for the 32-bit sizes of %s", m, n,
                     name);
        return NULL;
    }
    void *data = pm_buffer(array, letter == 'p' ? NPY_INT : NPY_DOUBLE, IN_PLACE, count, name);
    for (int j = 0; data && letter == 'p' && j < n; j++)
        if (((int *)data)[j] < 1 || ((int *)data)[j] > n) {
            PyErr_SetString(PyExc_ValueError, "ipvt is out of range");
            return NULL;
        }
    return data;
}

/* Without the GIL. `choice` is dpmpar's i, qrfac's pivot or chkder's mode. */
static double call_kernel(const pm_backend *b, kernel which, int m, int n, int choice, void **a) {
    int packed = (int)element_count('T', m, n), singular = 0;
    switch (which) {
    case DPMPAR:
        return PM_CALL(b, dpmpar, &choice);
    case ENORM:
        return PM_CALL(b, enorm, &n, a[0]);
    case QRFAC:
        PM_CALL(b, qrfac, &m, &n, a[0], &m, &choice, a[1], &n, a[2], a[3], a[4]);
        break;
    case QFORM:
        PM_CALL(b, qform, &m, &n, a[0], &m, a[1]);
        break;
    case QRSOLV:
        PM_CALL(b, qrsolv, &n, a[0], &n, a[1], a[2], a[3], a[4], a[5], a[6]);
        break;
    case LMPAR:
        PM_CALL(b, lmpar, &n, a[0], &n, a[1], a[2], a[3], a[4], a[5], a[6], a[7], a[8], a[9]);
        break;
    case DOGLEG:
        PM_CALL(b, dogleg, &n, a[0], &packed, a[1], a[2], a[3], a[4], a[5], a[6]);
        break;
    case R1UPDT:
        PM_CALL(b, r1updt, &m, &n, a[0], &packed, a[1], a[2], a[3], &singular);
        break;
    case R1MPYQ:
        PM_CALL(b, r1mpyq, &m, &n, a[0], &m, a[1], a[2]);
        break;
    case RWUPDT:
        PM_CALL(b, rwupdt, &n, a[0], &n, a[1], a[2], a[3], a[4], a[5]);
        break;
    default:
        PM_CALL(b, chkder, &m, &n, a[0], a[1], a[2], &m, a[3], a[4], &choice, a[5]);
    }
    return singular != 0;
}

/* See _core.pyi. */
PyObject *pm_py_kernel(PyObject *Py_UNUSED(module), PyObject *arguments) {
    PyObject *library, *arrays;
    const char *name;
    int ieee, m, n, choice;
    if (!PyArg_ParseTuple(arguments, "s(Op)iiiO!", &name, &library, &ieee, &m, &n, &choice,
                          &PyTuple_Type, &arrays))
        return NULL;
    kernel which = 0;
    while (which < KERNELS && strcmp(name, SIGNATURES[which].name) != 0)
        which++;
    if (which == KERNELS || m < 1 || n < (which != ENORM) || (SIGNATURES[which].square && m != n) ||
        (which == DPMPAR && (choice < 1 || choice > 3)) ||
        PyTuple_GET_SIZE(arrays) != (Py_ssize_t)strlen(SIGNATURES[which].arrays))
        return PyErr_Format(PyExc_ValueError, "improper call of %s", name);

    void *data[MOST_ARRAYS];
    for (Py_ssize_t i = 0; i < PyTuple_GET_SIZE(arrays); i++)
        if (!(data[i] = checked_array(PyTuple_GET_ITEM(arrays, i), SIGNATURES[which].arrays[i], m,
                                      n, name)))
            return NULL;
    pm_gil gil = {.releases = (int64_t)m * n > 1000};
    pm_backend backend;
    if (pm_open_backend(&backend, library, ieee, &gil, name) < 0)
        return NULL;
    pm_leave_python(&gil);
    const double value = call_kernel(&backend, which, m, n, choice, data);
    pm_enter_python(&gil);
    return gil.failed ? NULL : PyFloat_FromDouble(value);
}

/* See _core.pyi. */
PyObject *pm_py_differences(PyObject *Py_UNUSED(module), PyObject *arguments) {
    PyObject *library, *fun, *args, *point, *values, *work = NULL, *fjac = NULL, *result = NULL;
    int ieee, m, n, ml, mu, iflag = 2;
    double epsfcn, *x, *fvec;
    if (!PyArg_ParseTuple(arguments, "(Op)OO!OOiiiid", &library, &ieee, &fun, &PyTuple_Type, &args,
                          &point, &values, &m, &n, &ml, &mu, &epsfcn))
        return NULL;
    const int banded = ml >= 0;
    pm_relay relay = {.method = banded ? PM_HYBRD : PM_LMDIF};
    pm_user *user = &relay.user;
    if (!(x = pm_buffer(point, NPY_DOUBLE, IN_PLACE, n, "x")) ||
        !(fvec = pm_buffer(values, NPY_DOUBLE, IN_PLACE, m, "fvec")) ||
        pm_user_open(user, fun, NULL, args, n) < 0 ||
        pm_open_backend(&relay.backend, library, ieee, &user->gil, banded ? "fdjac1" : "fdjac2") <
            0)
        return NULL;
    if ((user->native && user->m != m) || (banded && (m != n || mu < 0)))
        return PyErr_Format(PyExc_ValueError, "fvec has %d values, which does not suit fun and x",
                            m);
    user->m = m;
    if ((work = pm_zeros(m, 2)) && (fjac = pm_zeros(m, n)) && pm_enter_solve() == 0) {
        double *wa = pm_data(work), *matrix = pm_data(fjac);
        pm_relay_begin(&relay);
        if (banded)
            PM_CALL(&relay.backend, fdjac1, pm_relay_hybrd, &n, x, fvec, matrix, &n, &iflag, &ml,
                    &mu, &epsfcn, wa, wa + n);
        else
            PM_CALL(&relay.backend, fdjac2, pm_relay_lmdif, &m, &n, x, fvec, matrix, &m, &iflag,
                    &epsfcn, wa);
        pm_relay_end(&relay);
        pm_leave_solve();
        if (!user->gil.failed)
            result = Py_BuildValue("iO", iflag < 0 ? iflag : 0, fjac);
    }
    pm_user_close(user);
    Py_XDECREF(work);
    Py_XDECREF(fjac);
    return result;
}
