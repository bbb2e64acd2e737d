/* One chunk of a batch of fits or of systems: its arrays are checked, and the core fills the
 * results in place. See _core.pyi. */
#include "batch.h"
#include "large_blocks.h"

enum { OPTIONAL = 1, SHAREABLE = 2, WRITTEN = 4 };

/* Takes arrays apart until one is wrong, and from then on does nothing. */
typedef struct {
    int64_t count;
    int failed;
} reader;

static int is_one_row(PyObject *array, int64_t length) {
    return PyArray_Check(array) && PyArray_SIZE((PyArrayObject *)array) == length;
}

static void *read_rows(reader *r, PyObject *array, int type, int64_t rows, int64_t length, int use,
                       const char *name) {
    if (r->failed || (array == Py_None && use & OPTIONAL))
        return NULL;
    const int flags = NPY_ARRAY_C_CONTIGUOUS | (use & WRITTEN ? NPY_ARRAY_WRITEABLE : 0);
    int64_t size;
    if (__builtin_mul_overflow(rows, length, &size))
        size = -1;
    void *data = pm_buffer(array, type, flags, size, name);
    r->failed = !data;
    return data;
}

static pm_table read_table(reader *r, PyObject *array, int64_t length, int use, const char *name) {
    const int shared = use & SHAREABLE && is_one_row(array, length);
    double *first = read_rows(r, array, NPY_DOUBLE, shared ? 1 : r->count, length, use, name);
    return (pm_table){first, shared || !first ? 0 : length};
}

static int sizes_are_proper(int64_t count, int64_t m, int64_t n) {
    if (count >= 0 && m >= 1 && n >= 1 && m <= INT_MAX && n <= INT_MAX)
        return 1;
    PyErr_SetString(PyExc_ValueError, "a batch needs from 1 to 2**31 - 1 points and parameters");
    return 0;
}

/* Exactly one of the two jobs is given. */
static PyObject *run(pm_batch_model *batch, const struct pm_fit_job *fits,
                     const struct pm_root_job *roots) {
    if (pm_enter_solve() < 0)
        return NULL;
    const pm_batch_core *core = pm_select_batch_core();
    pm_leave_python(&batch->user.gil);
    const int out_of_memory = fits ? core->fit_curves(&batch->backend.env, batch->models, fits)
                                   : core->find_roots(&batch->backend.env, batch->models, roots);
    pm_enter_python(&batch->user.gil);
    pm_leave_solve();
    /* The loop of a ufunc reports an error by taking the GIL and leaving an exception behind. */
    if (batch->user.gil.failed || PyErr_Occurred())
        return NULL;
    return out_of_memory ? PyErr_NoMemory() : Py_NewRef(Py_None);
}

PyObject *pm_py_fit_batch(PyObject *Py_UNUSED(module), PyObject *arguments) {
    struct pm_fit_job job = {0};
    pm_options *o = &job.options;
    PyObject *model, *diag, *is_fixed, *y, *keep, *weights, *whitener, *start, *lower, *upper,
        *params, *cov, *errors, *chisq, *counts, *marks, *f_scales, *residuals, *curve_cov,
        *cancelled, *jacobian = Py_None;
    long long count, m, n;
    int ieee;
    if (!PyArg_ParseTuple(arguments, "O(LLL)((dddddi)OpOidpppp)(OOOOOOO)(OOOOOOOOO)O!|O", &model,
                          &count, &m, &n, &o->ftol, &o->xtol, &o->gtol, &o->epsfcn, &o->factor,
                          &o->maxfev, &diag, &ieee, &is_fixed, &job.loss, &job.f_scale, &job.exact,
                          &job.absolute_sigma, &job.retry, &job.refine, &y, &keep, &weights,
                          &whitener, &start, &lower, &upper, &params, &cov, &errors, &chisq,
                          &counts, &marks, &f_scales, &residuals, &curve_cov, &PyList_Type,
                          &cancelled, &jacobian) ||
        !sizes_are_proper(count, m, n))
        return NULL;
    job.count = count;
    job.m = m;
    job.n = n;
    o->mode = diag == Py_None ? 1 : 2;

    reader r = {count, 0};
    job.is_fixed = read_rows(&r, is_fixed, NPY_BOOL, 1, n, 0, "fixed");
    int64_t free_count = 0;
    for (int64_t j = 0; job.is_fixed && j < n; j++)
        free_count += !job.is_fixed[j];
    job.diag.first = read_rows(&r, diag, NPY_DOUBLE, 1, free_count, OPTIONAL, "diag");
    job.y = read_table(&r, y, m, 0, "y");
    job.keep = read_rows(&r, keep, NPY_BOOL, count, m, OPTIONAL, "the mask");
    job.weights = read_table(&r, weights, m, OPTIONAL | SHAREABLE, "sigma");
    job.whitener = read_rows(&r, whitener, NPY_DOUBLE, m, m, OPTIONAL, "sigma");
    job.start = read_table(&r, start, n, SHAREABLE, "p0");
    job.lower = read_table(&r, lower, n, OPTIONAL | SHAREABLE, "bounds");
    job.upper = read_table(&r, upper, n, SHAREABLE | (lower == Py_None ? OPTIONAL : 0), "bounds");
    job.params = read_table(&r, params, n, WRITTEN, "params");
    job.cov = read_table(&r, cov, n * n, OPTIONAL | WRITTEN, "cov");
    job.stderr_ = read_table(&r, errors, n, WRITTEN, "stderr");
    job.chisq = read_table(&r, chisq, 1, WRITTEN, "chisq");
    job.counts = read_rows(&r, counts, NPY_INT, count, PM_FIT_COUNTS, WRITTEN, "counts");
    job.marks = read_rows(&r, marks, NPY_INT8, count, n, WRITTEN, "marks");
    job.f_scales = read_table(&r, f_scales, 1, OPTIONAL | WRITTEN, "f_scale");
    job.residuals = read_table(&r, residuals, m, OPTIONAL | WRITTEN, "residuals");
    job.curve_cov = read_table(&r, curve_cov, n * n, OPTIONAL | WRITTEN, "cov");
    job.jacobian = read_table(&r, jacobian, n * m, OPTIONAL | WRITTEN, "the Jacobian");
    if (r.failed)
        return NULL;

    pm_keep_freed_memory(sizeof(double) * (n + 1.0) * m);
    pm_batch_model batch;
    const int opened = pm_open_batch_model(&batch, model, ieee, count, m, n, job.exact, cancelled);
    PyObject *result = opened < 0 ? NULL : run(&batch, &job, NULL);
    pm_close_batch_model(&batch);
    return result;
}

/* Returns a negative code as the model does. */
static int copy_answer(const pm_model *model, int64_t problem, const double *p, double *values) {
    const double *answer;
    const int code = model->evaluate(model->context, problem, PM_MODEL_VALUES, p, &answer);
    for (int64_t i = 0; code < 0 && i < model->m; i++)
        values[i] = NAN;
    if (code >= 0)
        memcpy(values, answer, model->m * sizeof(double));
    return code;
}

PyObject *pm_py_values_batch(PyObject *Py_UNUSED(module), PyObject *arguments) {
    PyObject *model, *points, *values, *codes, *cancelled;
    long long count, each, m, n;
    if (!PyArg_ParseTuple(arguments, "O(LLLL)O(OO)O!", &model, &count, &each, &m, &n, &points,
                          &values, &codes, &PyList_Type, &cancelled) ||
        !sizes_are_proper(count, m, n) || !sizes_are_proper(each, m, n))
        return NULL;
    reader r = {0, 0};
    if (__builtin_mul_overflow(count, each, &r.count))
        return PyErr_NoMemory();
    const double *p = read_rows(&r, points, NPY_DOUBLE, r.count, n, 0, "params");
    double *out = read_rows(&r, values, NPY_DOUBLE, r.count, m, WRITTEN, "values");
    int *code = read_rows(&r, codes, NPY_INT, r.count, 1, WRITTEN, "codes");
    if (r.failed)
        return NULL;

    pm_batch_model batch;
    if (pm_open_batch_model(&batch, model, 0, count, m, n, 0, cancelled) == 0 &&
        pm_enter_solve() == 0) {
        const pm_environment *env = &batch.backend.env;
        const int64_t between_polls = 1 + 20000 / m;
        pm_leave_python(&batch.user.gil);
        for (int64_t k = 0; k < r.count && !batch.user.gil.failed; k++) {
            code[k] = copy_answer(batch.models, k / each, p + k * n, out + k * m);
            if ((k + 1) % between_polls == 0 && env->poll(env->context))
                break;
        }
        pm_enter_python(&batch.user.gil);
        pm_leave_solve();
    }
    pm_close_batch_model(&batch);
    return PyErr_Occurred() ? NULL : Py_NewRef(Py_None);
}

PyObject *pm_py_root_batch(PyObject *Py_UNUSED(module), PyObject *arguments) {
    struct pm_root_job job = {0};
    pm_options *o = &job.options;
    PyObject *model, *diag, *start, *x, *fvec, *fnorm, *counts, *cancelled;
    long long count, n;
    int ieee;
    if (!PyArg_ParseTuple(arguments, "O(LL)((dddddi)Opp)O(OOOO)O!", &model, &count, &n, &o->ftol,
                          &o->xtol, &o->gtol, &o->epsfcn, &o->factor, &o->maxfev, &diag, &ieee,
                          &job.exact, &start, &x, &fvec, &fnorm, &counts, &PyList_Type,
                          &cancelled) ||
        !sizes_are_proper(count, n, n))
        return NULL;
    job.count = count;
    job.n = n;
    o->mode = diag == Py_None ? 1 : 2;

    reader r = {count, 0};
    job.diag.first = read_rows(&r, diag, NPY_DOUBLE, 1, n, OPTIONAL, "diag");
    job.start = read_table(&r, start, n, SHAREABLE, "x0");
    job.x = read_table(&r, x, n, WRITTEN, "x");
    job.fvec = read_table(&r, fvec, n, WRITTEN, "fvec");
    job.fnorm = read_table(&r, fnorm, 1, WRITTEN, "fnorm");
    job.counts = read_rows(&r, counts, NPY_INT, count, PM_ROOT_COUNTS, WRITTEN, "counts");
    if (r.failed)
        return NULL;

    pm_batch_model batch;
    const int opened = pm_open_batch_model(&batch, model, ieee, count, n, n, job.exact, cancelled);
    PyObject *result = opened < 0 ? NULL : run(&batch, NULL, &job);
    pm_close_batch_model(&batch);
    return result;
}
