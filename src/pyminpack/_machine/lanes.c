/* A program with a memory for several problems, as the pm_lanes that the batch engine drives. */
#include "lanes.h"

#include "lane_interpreter.h"

enum { PRELUDE, VALUES }; /* the first two stages */
enum { CACHE_LINE = 64 };

/* Doubles. In a larger memory the lanes would wait for the slowest cache. */
enum { MOST_MEMORY = 1 << 20 };

typedef struct {
    pm_lanes face;
    const pm_program *program;
    const double *const *inputs;
    int64_t width;
    int shared;
    int prelude_is_due;
    pm_execute_lanes_fn *execute;
    pm_lane_machine machine;
} lanes;

static double *element(const lanes *self, int64_t operand) {
    return self->machine.memory + operand * self->width;
}

static void fill_every_lane(lanes *self, int64_t operand, const char *values, int64_t length) {
    double *to = element(self, operand), value;
    for (int64_t i = 0; i < length; i++) {
        memcpy(&value, values + i * sizeof value, sizeof value);
        for (int64_t l = 0; l < self->width; l += PM_FIT_LANES, to += PM_FIT_LANES)
            for (int k = 0; k < PM_FIT_LANES; k++)
                to[k] = value;
    }
}

static void load(pm_lanes *face, int64_t lane, int64_t problem) {
    lanes *self = (lanes *)face;
    if (self->shared)
        return;
    const int32_t *input = self->program->inputs;
    for (Py_ssize_t k = 0; k < self->program->input_count; k++, input += 2) {
        const double *row = self->inputs[k] + problem * input[1];
        double *to = element(self, input[0]) + lane;
        for (int32_t i = 0; i < input[1]; i++)
            to[i * self->width] = row[i];
    }
    self->prelude_is_due = 1;
}

static int evaluate(pm_lanes *face, int64_t request, const double *p, const double **out) {
    lanes *self = (lanes *)face;
    const pm_program *program = self->program;
    const int64_t n = program->n, width = self->width;
    if (request == PM_MODEL_JACOBIAN) {
        self->execute(program->stages[VALUES + n + 1], &self->machine);
        for (int64_t j = 0; j < n; j++)
            out[j] = element(self, program->outputs[1 + n + j]);
        return 0;
    }
    if (request == PM_MODEL_VALUES) {
        if (self->prelude_is_due)
            self->execute(program->stages[PRELUDE], &self->machine);
        self->prelude_is_due = 0;
        memcpy(element(self, 0), p, n * width * sizeof *p);
    } else {
        memcpy(element(self, n), p + (request - 1) * width, width * sizeof *p);
    }
    self->execute(program->stages[VALUES + request], &self->machine);
    out[0] = element(self, program->outputs[request]);
    int unseen = 0;
    for (int64_t l = 0; program->guards && l < width; l++)
        unseen |= (element(self, program->guards[request])[l] != 0) << l;
    return unseen;
}

static void close_lanes(pm_lanes *face) {
    PyMem_RawFree(face);
}

static int runs_in_lanes(const pm_code *code) {
    int64_t words = 1;
    for (int64_t at = 0; words && at < code->word_count; at += words)
        words = pm_lane_words(code->words + at, code->loops);
    return words != 0;
}

static pm_execute_lanes_fn *choose_interpreter(int64_t width) {
#ifdef PM_HAVE_AVX2
    if (pm_use_avx512())
        return width == PM_FIT_LANES ? pm_execute_avx512_8 : pm_execute_avx512_16;
    if (pm_use_avx2())
        return width == PM_FIT_LANES ? pm_execute_avx2_8 : pm_execute_avx2_16;
#endif
    return width == PM_FIT_LANES ? pm_execute_baseline_8 : pm_execute_baseline_16;
}

pm_lanes *pm_open_lanes(const pm_program *program, const double *const *inputs, int shared,
                        pm_execute_fn *execute_alone, int64_t width) {
    const int64_t size = program->code.memory_size;
    if (size * width > MOST_MEMORY || !runs_in_lanes(&program->code))
        return NULL;
    /* The memory has whole cache lines to itself, so that threads do not contend for one. */
    lanes *self =
        PyMem_RawCalloc(1, sizeof *self + size * (width + 1) * sizeof(double) + 2 * CACHE_LINE);
    if (!self)
        return NULL;
    char *start = (char *)(self + 1);
    double *memory = (double *)(start + -(uintptr_t)start % CACHE_LINE);
    *self = (lanes){.face = {load, evaluate, close_lanes},
                    .program = program,
                    .inputs = inputs,
                    .width = width,
                    .shared = shared,
                    .prelude_is_due = 1,
                    .execute = choose_interpreter(width),
                    .machine = {program->code.loops, memory, execute_alone, memory + size * width}};
    fill_every_lane(self, 0, program->image, program->image_bytes / sizeof(double));
    /* A lane that never gets a problem of its own computes with those of the first. */
    for (Py_ssize_t k = 0; k < program->input_count; k++)
        fill_every_lane(self, program->inputs[2 * k], (const char *)inputs[k],
                        program->inputs[2 * k + 1]);
    return &self->face;
}
