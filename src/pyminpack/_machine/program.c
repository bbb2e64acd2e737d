/* The Program type: code from Python, verified and joined to the loops of its ufuncs. */
#include "machine.h"

#define NO_IMPORT_UFUNC
#include <numpy/ufuncobject.h>

static PyObject *ufunc_type, *numpy_exp;

static int refuse(const char *reason) {
    PyErr_Format(PyExc_ValueError, "the program is refused: %s", reason);
    return -1;
}

/* How many doubles an element of this type fills; 0 if the machine cannot hold it. */
static int width(int type) {
    if (type == NPY_DOUBLE || type == NPY_LONGLONG || (type == NPY_LONG && sizeof(long) == 8))
        return 1;
    return type == NPY_CDOUBLE ? 2 : 0;
}

/* The transforms of numpy.fft, since NumPy 2. */
static int is_transform(const PyUFuncObject *ufunc) {
    static const char *const names[] = {"fft", "ifft", "rfft_n_even", "rfft_n_odd", "irfft"};
    for (size_t i = 0; i < sizeof names / sizeof *names; i++)
        if (strcmp(ufunc->name, names[i]) == 0)
            return ufunc->nargs == 3 && ufunc->core_num_dim_ix == 2;
    return 0;
}

static void find_dot(pm_loop *loop) {
    PyArray_Descr *type = PyArray_DescrFromType(NPY_DOUBLE); /* built in, so it cannot fail */
#if NPY_ABI_VERSION < 0x02000000
    loop->dot = type->f->dotfunc;
#else
    loop->dot = PyDataType_GetArrFuncs(type)->dotfunc;
#endif
    Py_DECREF(type);
}

/* `entry` is a ufunc and an index into its `types`. */
static int open_loop(pm_loop *loop, PyObject *entry) {
    PyUFuncObject *ufunc;
    int index;
    if (!PyTuple_Check(entry))
        return refuse("a loop is not a tuple");
    if (!PyArg_ParseTuple(entry, "O!i", ufunc_type, &ufunc, &index))
        return -1;
    loop->is_matmul = ufunc->core_enabled && strcmp(ufunc->name, "matmul") == 0;
    loop->is_transform = ufunc->core_enabled && is_transform(ufunc);
    if (index < 0 || index >= ufunc->ntypes || !ufunc->functions || !ufunc->functions[index] ||
        ufunc->nout != 1 || ufunc->nargs > PM_MAX_OPERANDS ||
        (ufunc->core_enabled && !loop->is_matmul && !loop->is_transform))
        return refuse("a ufunc has no such loop");
    loop->function = ufunc->functions[index];
    loop->data = ufunc->data ? ufunc->data[index] : NULL;
    loop->operands = ufunc->nargs;
    for (int i = 0; i < ufunc->nargs; i++)
        if (!(loop->widths[i] = width(ufunc->types[index * ufunc->nargs + i])))
            return refuse("a loop takes a type that the machine does not hold");
    if (loop->is_matmul)
        find_dot(loop);
    loop->is_odd = strcmp(ufunc->name, "rfft_n_odd") == 0;
    if ((PyObject *)ufunc == numpy_exp && loop->widths[0] == 1 && pm_use_avx2())
        pm_speed_up_exp(loop);
    return 0;
}

static int open_loops(pm_code *code, PyObject *entries) {
    code->loop_count = PyTuple_GET_SIZE(entries);
    pm_loop *loops = PyMem_Calloc(code->loop_count, sizeof *loops);
    if (!(code->loops = loops))
        return PyErr_NoMemory(), -1;
    for (Py_ssize_t i = 0; i < code->loop_count; i++)
        if (open_loop(&loops[i], PyTuple_GET_ITEM(entries, i)) < 0)
            return -1;
    return 0;
}

static const int32_t *words(PyObject *bytes) {
    return (const int32_t *)PyBytes_AS_STRING(bytes);
}

static Py_ssize_t word_count(PyObject *bytes) {
    return PyBytes_GET_SIZE(bytes) / (Py_ssize_t)sizeof(int32_t);
}

static int check_layout(pm_program *self, Py_ssize_t output_count) {
    const pm_code *code = &self->code;
    if (code->memory_size < 1 || code->memory_size > PM_MAX_MEMORY)
        return refuse("its memory is empty or too large");
    if (!pm_within(code, 1, self->n) ||
        self->image_bytes > code->memory_size * (int64_t)sizeof(double))
        return refuse("the parameters or constants do not fit in the memory");
    const Py_ssize_t vectors = 1 + self->n * (1 + self->has_jacobian);
    if (output_count == vectors + 1 + self->n)
        self->guards = self->outputs + vectors;
    else if (output_count != vectors)
        return refuse("it has the wrong number of outputs");
    for (Py_ssize_t i = 0; i < output_count; i++)
        if (!pm_within(code, self->outputs[i], i < vectors ? self->m : 1))
            return refuse("an output lies outside the memory");
    for (Py_ssize_t i = 0; i < self->input_count; i++)
        if (!pm_within(code, self->inputs[2 * i], self->inputs[2 * i + 1]))
            return refuse("an input lies outside the memory");
    return 0;
}

static int load(pm_program *self, PyObject *args) {
    PyObject *image, *code, *loops, *inputs, *outputs;
    Py_ssize_t memory_size;
    if (!PyArg_ParseTuple(args, "nnpnSSO!SS", &self->m, &self->n, &self->has_jacobian, &memory_size,
                          &image, &code, &PyTuple_Type, &loops, &inputs, &outputs))
        return -1;
    self->arguments = Py_NewRef(args);
    self->image = PyBytes_AS_STRING(image);
    self->image_bytes = PyBytes_GET_SIZE(image);
    self->code =
        (pm_code){.words = words(code), .word_count = word_count(code), .memory_size = memory_size};
    self->inputs = words(inputs);
    self->input_count = word_count(inputs) / 2;
    self->outputs = words(outputs);
    if (check_layout(self, word_count(outputs)) < 0 || open_loops(&self->code, loops) < 0)
        return -1;

    const int64_t stage_count = 2 + self->n + self->has_jacobian;
    if (!(self->stages = PyMem_Calloc(stage_count, sizeof *self->stages)))
        return PyErr_NoMemory(), -1;
    const char *fault = pm_verify(&self->code, stage_count, self->stages);
    return fault ? refuse(fault) : 0;
}

static PyObject *program_new(PyTypeObject *type, PyObject *args, PyObject *Py_UNUSED(keywords)) {
    PyObject *self = type->tp_alloc(type, 0);
    if (self && load((pm_program *)self, args) < 0)
        Py_CLEAR(self);
    return self;
}

static void program_free(PyObject *object) {
    pm_program *self = (pm_program *)object;
    PyMem_Free(self->stages);
    PyMem_Free((void *)self->code.loops);
    Py_XDECREF(self->arguments);
    Py_TYPE(object)->tp_free(object);
}

static PyMethodDef program_methods[] = {
    {"bind", pm_program_bind, METH_VARARGS, NULL},
    {"run", pm_program_run, METH_VARARGS, NULL},
    {NULL, NULL, 0, NULL},
};

static PyTypeObject program_type = {
    .ob_base = PyVarObject_HEAD_INIT(NULL, 0).tp_name = "pyminpack._core.machine.Program",
    .tp_basicsize = sizeof(pm_program),
    .tp_flags = Py_TPFLAGS_DEFAULT,
    .tp_new = program_new,
    .tp_dealloc = program_free,
    .tp_methods = program_methods,
};

int pm_is_program(PyObject *object) {
    return Py_IS_TYPE(object, &program_type);
}

#define CONSTANT(name) {#name, PM_##name},
#define STEP(name, result) CONSTANT(name)
static const struct {
    const char *name;
    int value;
} constants[] = {PM_INSTRUCTIONS(CONSTANT) PM_UNARY_STEPS(CONSTANT) PM_BINARY_STEPS(STEP) CONSTANT(
    STOP) CONSTANT(MAX_WORDS) CONSTANT(MAX_MEMORY) CONSTANT(MAX_OPERANDS) PM_ROUTINES(CONSTANT)};

static PyMethodDef functions[] = {{"libm", pm_libm, METH_O, NULL}, {NULL, NULL, 0, NULL}};

int pm_machine_register(PyObject *module) {
    PyObject *numpy = PyImport_ImportModule("numpy");
    ufunc_type = numpy ? PyObject_GetAttrString(numpy, "ufunc") : NULL;
    numpy_exp = ufunc_type ? PyObject_GetAttrString(numpy, "exp") : NULL;
    PyObject *machine = numpy_exp ? PyModule_New("pyminpack._core.machine") : NULL;
    int status = machine ? PyModule_AddType(machine, &program_type) : -1;
    for (size_t i = 0; status == 0 && i < sizeof constants / sizeof *constants; i++)
        status = PyModule_AddIntConstant(machine, constants[i].name, constants[i].value);
    if (status == 0)
        status = PyModule_AddFunctions(machine, functions);
    if (status == 0)
        status = PyModule_AddObjectRef(module, "machine", machine);
    Py_XDECREF(machine);
    Py_XDECREF(numpy);
    return status;
}
