/* The check that code must pass before it runs. The interpreter itself checks nothing.
 *
 * Each function here is given an instruction and the number of words from there to the end of the
 * code. It returns the number of words in the instruction, or 0 to refuse it. */
#include "code.h"

#include <stddef.h>

static int step_is_sound(const pm_code *code, int32_t step, int32_t operand, int64_t padded) {
    if (step <= PM_STOP || step >= PM_STEP_COUNT)
        return 0;
    if (step != PM_STORE && step < PM_LOAD)
        return operand == 0;
    const int is_scalar = step >= PM_LOAD && (step - PM_LOAD) % 2;
    return pm_within(code, operand, is_scalar ? 1 : padded);
}

static int64_t check_chain(const pm_code *code, const int32_t *word, int64_t left) {
    if (left < 3 || word[2] < 5 || word[2] > left || word[2] % 2 == 0)
        return 0;
    const int64_t padded = ((int64_t)word[1] + PM_PADDING - 1) / PM_PADDING * PM_PADDING;
    const int32_t last = word[2] - 2;
    for (int32_t i = 3; i < last; i += 2)
        if (!step_is_sound(code, word[i], word[i + 1], padded))
            return 0;
    return pm_within(code, 0, padded) && word[last] == PM_STOP && !word[last + 1] ? word[2] : 0;
}

static int is_real_binary(const pm_loop *loop) {
    return loop->operands == 3 && loop->widths[0] * loop->widths[1] * loop->widths[2] == 1;
}

static const pm_loop *find_loop(const pm_code *code, const int32_t *word, int64_t left) {
    if (left < 2 || word[1] < 0 || word[1] >= code->loop_count)
        return NULL;
    const pm_loop *loop = &code->loops[word[1]];
    if (loop->is_transform || loop->is_matmul != (word[0] == PM_MATMUL))
        return NULL;
    return word[0] == PM_CALL || is_real_binary(loop) ? loop : NULL;
}

static int64_t check_call(const pm_code *code, const int32_t *word, int64_t left) {
    const pm_loop *loop = find_loop(code, word, left);
    if (!loop || left < 3 + 2 * loop->operands || !pm_within(code, 0, word[2]))
        return 0;
    for (int i = 0; i < loop->operands; i++) {
        const int32_t operand = word[3 + 2 * i], moves = word[4 + 2 * i];
        const int64_t length = moves ? word[2] : 1;
        const int may_rest = i < loop->operands - 1;
        if (!(moves == 1 || (moves == 0 && may_rest)) ||
            !pm_within(code, operand, length * loop->widths[i]))
            return 0;
    }
    return 3 + 2 * loop->operands;
}

static int are_scalars(const pm_code *code, const int32_t *operands, int64_t count) {
    for (int64_t i = 0; i < count; i++)
        if (!pm_within(code, operands[i], 1))
            return 0;
    return 1;
}

static int64_t check_gather(const pm_code *code, const int32_t *word, int64_t left) {
    if (left < 3 || !pm_within(code, word[2], word[1]) || left - 3 < word[1])
        return 0;
    return are_scalars(code, word + 3, word[1]) ? 3 + word[1] : 0;
}

static int64_t check_reduce(const pm_code *code, const int32_t *word, int64_t left) {
    if (left < 6 || !find_loop(code, word, left))
        return 0;
    return are_scalars(code, word + 3, 2) && pm_within(code, word[5], word[2]) ? 6 : 0;
}

/* `word` is the operand and its two steps, which must be those of C or Fortran order. */
static int is_matrix(const pm_code *code, const int32_t *word, int64_t rows, int64_t columns) {
    return pm_within(code, word[0], rows * columns) &&
           ((word[1] == columns && word[2] == 1) || (word[1] == 1 && word[2] == rows));
}

static int64_t check_matmul(const pm_code *code, const int32_t *word, int64_t left) {
    if (left < 12 || !find_loop(code, word, left))
        return 0;
    const int64_t rows = word[2], inner = word[3], columns = word[4];
    const int is_sound = inner >= 1 && pm_within(code, word[5], rows * columns) &&
                         is_matrix(code, word + 6, rows, inner) &&
                         is_matrix(code, word + 9, inner, columns);
    return is_sound ? 12 : 0;
}

/* A transform that pads or truncates is not allowed, so its lengths must be the natural ones. */
static int transform_fits(const pm_loop *loop, int32_t length, int32_t na) {
    if (loop->widths[1] != 1)
        return 0;
    if (loop->widths[0] == 1)
        return loop->widths[2] == 2 && na % 2 == loop->is_odd && length == 2 * (na / 2 + 1);
    return loop->widths[2] == 1 ? na == 2 * (length / 2 + 1) : na == length && na % 2 == 0;
}

static int64_t check_routine(const pm_code *code, const int32_t *word, int64_t left) {
    if (left < 10)
        return 0;
    for (int i = 4; i < 10; i += 2)
        if (!pm_within(code, word[i], word[i + 1]))
            return 0;
    const pm_loop *loop = word[2] >= 0 && word[2] < code->loop_count ? &code->loops[word[2]] : NULL;
    const int64_t setting = word[3], length = word[5], na = word[7], nb = word[9];
    int fits = 0;
    switch (word[1]) {
    case PM_CUMSUM:
        fits = length == na;
        break;
    case PM_LOOKUP:
    case PM_SEARCH:
        fits = length == nb;
        break;
    case PM_COMPRESS:
        fits = length == na && length == nb;
        break;
    case PM_SUM:
        fits = loop && loop->operands == 3 && !loop->is_matmul && !loop->is_transform &&
               loop->widths[0] == length && loop->widths[1] == length && loop->widths[2] == length;
        break;
    case PM_CORRELATE:
        fits = loop && is_real_binary(loop) && loop->is_matmul && setting >= 0 &&
               setting + length < na + nb;
        break;
    case PM_TRANSFORM:
        fits = loop && loop->is_transform && transform_fits(loop, length, na);
        break;
    }
    return fits ? 10 : 0;
}

static int64_t check_instruction(const pm_code *code, const int32_t *word, int64_t left) {
    switch (word[0]) {
    case PM_CHAIN:
        return check_chain(code, word, left);
    case PM_CALL:
    case PM_POWER:
        return check_call(code, word, left);
    case PM_POW:
        return left >= 4 && are_scalars(code, word + 1, 3) ? 4 : 0;
    case PM_GATHER:
        return check_gather(code, word, left);
    case PM_REDUCE:
        return check_reduce(code, word, left);
    case PM_MATMUL:
        return check_matmul(code, word, left);
    case PM_ROUTINE:
        return check_routine(code, word, left);
    default:
        return 0;
    }
}

const char *pm_verify(const pm_code *code, int64_t stage_count, const int32_t **stages) {
    if (code->word_count > PM_MAX_WORDS)
        return "it is too long";
    const int32_t *word = code->words, *const end = word + code->word_count;
    for (int64_t stage = 0; stage < stage_count; stage++) {
        stages[stage] = word;
        while (word < end && *word != PM_END) {
            const int64_t length = check_instruction(code, word, end - word);
            if (!length)
                return "an instruction is unknown, incomplete or reaches outside the memory";
            word += length;
        }
        if (word++ == end)
            return "a stage is missing";
    }
    return word == end ? NULL : "there is code after the last stage";
}
