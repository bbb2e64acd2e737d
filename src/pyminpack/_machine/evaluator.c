/* A program with a memory of its own, as the pm_model that the batch engine drives. */
#include "lanes.h"
#include "large_blocks.h"

#define CACHE_LINE 64
#define FILLED (1 << 16)  /* doubles; more would cost a long curve its untouched pages */
enum { PRELUDE, VALUES }; /* the first two stages */

typedef struct {
    pm_model model;
    pm_program *program;
    PyObject *arrays; /* a tuple of the inputs */
    pm_execute_fn *execute;
    double *memory;
    int64_t loaded; /* the problem whose inputs are in the memory, or -1 */
    const double *inputs[];
} evaluator;

static void run_stage(const evaluator *self, int64_t stage) {
    self->execute(self->program->stages[stage], self->program->code.loops, self->memory);
}

static void load_problem(evaluator *self, int64_t problem) {
    const int32_t *input = self->program->inputs;
    for (Py_ssize_t i = 0; i < self->program->input_count; i++, input += 2)
        memcpy(self->memory + input[0], self->inputs[i] + problem * input[1],
               input[1] * sizeof(double));
    run_stage(self, PRELUDE);
    self->loaded = problem;
}

/* Needs no GIL. */
static int evaluate(void *context, int64_t problem, int64_t request, const double *p,
                    const double **out) {
    evaluator *self = context;
    const int64_t n = self->model.n;
    const int32_t *outputs = self->program->outputs;
    if (request == PM_MODEL_JACOBIAN && self->model.has_jacobian) {
        run_stage(self, VALUES + n + 1);
        for (int64_t j = 0; j < n; j++)
            out[j] = self->memory + outputs[1 + n + j];
        return 0;
    }
    if (request == PM_MODEL_VALUES) {
        if (self->model.count < 0)
            problem = 0;
        else if (problem < 0 || problem >= self->model.count)
            return -1;
        if (problem != self->loaded)
            load_problem(self, problem);
        for (int64_t j = 0; j < n; j++)
            self->memory[j] = p[j];
    } else if (request >= 1 && request <= n) {
        self->memory[n] = p[request - 1];
    } else {
        return -1;
    }
    run_stage(self, VALUES + request);
    out[0] = self->memory + outputs[request];
    const int32_t *guards = self->program->guards;
    return guards && self->memory[guards[request]] != 0 ? PM_MODEL_UNSEEN : 0;
}

static pm_lanes *open_lanes(void *context, int64_t width) {
    const evaluator *self = context;
    return pm_open_lanes(self->program, self->inputs, self->model.count < 0, self->execute, width);
}

static void close_evaluator(evaluator *self) {
    Py_DECREF(self->program);
    Py_DECREF(self->arrays);
    PyMem_RawFree(self);
}

static pm_execute_fn *choose_interpreter(void) {
#ifdef PM_HAVE_AVX2
    if (pm_use_avx2())
        return pm_execute_avx2;
#endif
    return pm_execute_baseline;
}

/* With a count of -1, each array holds the one input that all problems share. */
static evaluator *open_evaluator(pm_program *program, PyObject *arrays, long long count) {
    if (PyTuple_GET_SIZE(arrays) != program->input_count || count < -1 ||
        count > INT64_MAX / PM_MAX_MEMORY) {
        PyErr_Format(PyExc_ValueError, "expected %zd inputs and a count; got %zd and %lld",
                     program->input_count, PyTuple_GET_SIZE(arrays), count);
        return NULL;
    }
    /* The memory has whole cache lines to itself, so that threads do not contend for one. */
    const size_t head = sizeof(evaluator) + program->input_count * sizeof(double *);
    const size_t bytes = head + program->code.memory_size * sizeof(double) + 2 * CACHE_LINE;
    evaluator *self =
        program->code.memory_size <= FILLED ? PyMem_RawMalloc(bytes) : PyMem_RawCalloc(1, bytes);
    pm_prefer_huge_pages(self, bytes);
    if (!self)
        return PyErr_NoMemory(), NULL;
    self->model = (pm_model){.evaluate = evaluate,
                             .context = self,
                             .m = program->m,
                             .n = program->n,
                             .count = count,
                             .has_jacobian = program->has_jacobian,
                             .open_lanes = open_lanes};
    self->program = (pm_program *)Py_NewRef(program);
    self->arrays = Py_NewRef(arrays);
    self->execute = choose_interpreter();
    self->loaded = -1;
    char *start = (char *)self + head;
    self->memory = (double *)(start + -(uintptr_t)start % CACHE_LINE);
    /* Chains run on past the end of a vector, where zeros would raise floating-point flags. */
    for (int64_t i = 0; i < program->code.memory_size && i < FILLED; i++)
        self->memory[i] = 0.739;
    memcpy(self->memory, program->image, program->image_bytes);
    for (Py_ssize_t i = 0; i < program->input_count; i++) {
        self->inputs[i] = pm_buffer(PyTuple_GET_ITEM(arrays, i), NPY_DOUBLE, NPY_ARRAY_C_CONTIGUOUS,
                                    llabs(count) * program->inputs[2 * i + 1], "an input");
        if (!self->inputs[i])
            return close_evaluator(self), NULL;
    }
    return self;
}

static void release_capsule(PyObject *capsule) {
    close_evaluator(PyCapsule_GetPointer(capsule, PM_MODEL_CAPSULE));
}

PyObject *pm_program_bind(PyObject *program, PyObject *args) {
    PyObject *arrays;
    long long count;
    if (!PyArg_ParseTuple(args, "O!L", &PyTuple_Type, &arrays, &count))
        return NULL;
    evaluator *self = open_evaluator((pm_program *)program, arrays, count);
    PyObject *capsule = self ? PyCapsule_New(self, PM_MODEL_CAPSULE, release_capsule) : NULL;
    if (self && !capsule)
        close_evaluator(self);
    return capsule;
}

/* The bytes of what one (request, p) gives. */
static PyObject *answer(evaluator *self, PyObject *question, const double **out) {
    long long request;
    PyObject *point;
    if (!PyTuple_Check(question) || !PyArg_ParseTuple(question, "LO", &request, &point))
        return PyErr_Format(PyExc_TypeError, "a request is a tuple of a number and a point");
    const double *p = pm_buffer(point, NPY_DOUBLE, NPY_ARRAY_C_CONTIGUOUS, self->model.n, "p");
    if (!p)
        return NULL;
    const int code = evaluate(self, 0, request, p, out);
    if (code == PM_MODEL_UNSEEN)
        Py_RETURN_NONE;
    if (code < 0)
        return PyErr_Format(PyExc_ValueError, "the program cannot answer request %lld", request);
    const Py_ssize_t count = request == PM_MODEL_JACOBIAN ? self->model.n : 1;
    const Py_ssize_t size = self->model.m * sizeof(double);
    PyObject *bytes = PyErr_Occurred() ? NULL : PyBytes_FromStringAndSize(NULL, count * size);
    for (Py_ssize_t j = 0; bytes && j < count; j++)
        memcpy(PyBytes_AS_STRING(bytes) + j * size, out[j], size);
    return bytes;
}

PyObject *pm_program_run(PyObject *program, PyObject *args) {
    PyObject *arrays, *questions;
    if (!PyArg_ParseTuple(args, "O!O!", &PyTuple_Type, &arrays, &PyTuple_Type, &questions))
        return NULL;
    evaluator *self = open_evaluator((pm_program *)program, arrays, -1);
    if (!self)
        return NULL;
    const double **out = PyMem_Calloc(self->model.n, sizeof *out);
    PyObject *answers = out ? PyList_New(0) : PyErr_NoMemory();
    for (Py_ssize_t i = 0; answers && i < PyTuple_GET_SIZE(questions); i++) {
        PyObject *bytes = answer(self, PyTuple_GET_ITEM(questions, i), out);
        if (!bytes || PyList_Append(answers, bytes) < 0)
            Py_CLEAR(answers);
        Py_XDECREF(bytes);
    }
    PyMem_Free(out);
    close_evaluator(self);
    return answers;
}
