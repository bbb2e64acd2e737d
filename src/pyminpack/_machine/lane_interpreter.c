/* Runs verified code on WIDTH problems at once, giving each the bits that it gets alone. Compiled
 * once for each instruction set and width. */
#include "lane_interpreter.h"

#include "chain.h"
#include "rounding.h"

#include <string.h>

typedef struct {
    intptr_t first, length;
} span;

static inline double *element(const pm_lane_machine *machine, intptr_t operand) {
    return machine->memory + operand * WIDTH;
}

/* Takes each lane through the ordinary interpreter. The last span is the instruction's result. */
static void run_apart(const pm_lane_machine *machine, const int32_t *word, const span *spans,
                      int count) {
    int32_t stage[4 + 2 * PM_MAX_OPERANDS];
    const int64_t words = pm_lane_words(word, machine->loops);
    memcpy(stage, word, words * sizeof *word);
    stage[words] = PM_END;
    const span *result = &spans[count - 1];
    double *restrict alone = machine->alone;
    for (int l = 0; l < WIDTH; l++) {
        double *lane = machine->memory + l;
        for (const span *s = spans; s < result; s++)
            for (intptr_t i = s->first; i < s->first + s->length; i++)
                alone[i] = lane[i * WIDTH];
        machine->execute_alone(stage, machine->loops, alone);
        for (intptr_t i = result->first; i < result->first + result->length; i++)
            lane[i * WIDTH] = alone[i];
    }
}

/* A loop may treat a scalar beside another input in its own way, as a power does its exponent. */
static void call(const pm_lane_machine *machine, const int32_t *word) {
    const pm_loop *loop = &machine->loops[word[1]];
    const int is_lone_scalar = loop->operands == 2 && word[2] == 1;
    int is_one_run = word[0] == PM_CALL;
    span spans[PM_MAX_OPERANDS];
    char *operands[PM_MAX_OPERANDS];
    intptr_t strides[PM_MAX_OPERANDS];
    for (int i = 0; i < loop->operands; i++) {
        const int32_t operand = word[3 + 2 * i], moves = word[4 + 2 * i];
        spans[i] = (span){operand, (intptr_t)(moves ? word[2] : 1) * loop->widths[i]};
        operands[i] = (char *)element(machine, operand);
        strides[i] = sizeof(double);
        is_one_run &= loop->widths[i] == 1 && (moves || is_lone_scalar);
    }
    if (is_one_run)
        loop->function(operands, &(intptr_t){(intptr_t)word[2] * WIDTH}, strides, loop->data);
    else
        run_apart(machine, word, spans, loop->operands);
}

static inline void copy_element(double *to, const double *from) {
    for (int l = 0; l < WIDTH; l += VECTOR)
        *(vector *)(to + l) = *(const vector *)(from + l);
}

static void take_powers(double *result, const double *base, const double *exponent) {
    double powers[WIDTH];
    unsigned doubts = 0;
    for (int l = 0; l < WIDTH; l += VECTOR) {
        const vector x = *(const vector *)(base + l);
        const mask is_square = *(const vector *)(exponent + l) == 2;
        const mask is_sure = is_square & PM_IS_MODERATE(magnitude(x)) & PM_SQUARE_IS_SAFE(x);
        doubts |= (unsigned)bits_of(~(is_sure & -PM_LIBM_ERROR_IS_KNOWN)) << l;
        *(vector *)(powers + l) = x * x;
    }
    for (; doubts; doubts &= doubts - 1) {
        const int l = __builtin_ctz(doubts);
        powers[l] = pow(base[l], exponent[l]);
    }
    copy_element(result, powers);
}

void PM_EXECUTE(const int32_t *word, const pm_lane_machine *machine) {
    for (;; word += pm_lane_words(word, machine->loops)) {
        switch (word[0]) {
        case PM_END:
            return;
        case PM_CHAIN:
            run_chain(word + 3, word[1], machine->memory);
            break;
        case PM_POWER:
        case PM_CALL:
            call(machine, word);
            break;
        case PM_POW:
            take_powers(element(machine, word[1]), element(machine, word[2]),
                        element(machine, word[3]));
            break;
        case PM_GATHER:
            for (int32_t i = 0; i < word[1]; i++)
                copy_element(element(machine, word[2] + i), element(machine, word[3 + i]));
            break;
        case PM_REDUCE:
            run_apart(machine, word, (span[]){{word[4], 1}, {word[5], word[2]}, {word[3], 1}}, 3);
            break;
        default:
            __builtin_unreachable();
        }
    }
}
