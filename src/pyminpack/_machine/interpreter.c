/* Runs verified code. Compiled once for each instruction set; all give the same bits. */
#include "chain.h"
#include "rounding.h"

static inline void call(const pm_loop *loop, intptr_t length, const int32_t *word, double *memory) {
    char *operands[PM_MAX_OPERANDS];
    intptr_t strides[PM_MAX_OPERANDS];
    for (int i = 0; i < loop->operands; i++) {
        operands[i] = (char *)(memory + word[2 * i]);
        strides[i] = word[2 * i + 1] * loop->widths[i] * (intptr_t)sizeof(double);
    }
    pm_run_loop(loop, operands, &length, strides);
}

/* Returns whether the exponent has a shortcut. */
static int take_shortcut(int32_t length, const int32_t *word, double *memory) {
    const double e = memory[word[2]];
    if (e != -1 && e != 0 && e != 0.5 && e != 1 && e != 2)
        return 0;
    for (int32_t i = 0; i < length; i++) {
        const double x = memory[word[0] + i * word[1]];
        memory[word[4] + i * word[5]] = e == 2     ? x * x
                                        : e == 1   ? x
                                        : e == 0.5 ? root(spread(x))[0]
                                        : e == 0   ? 1
                                                   : 1 / x;
    }
    return 1;
}

/* A loop knows a reduction by a result that is also its first input and does not move. */
static void reduce(const pm_loop *loop, const int32_t *word, double *memory) {
    memory[word[1]] = memory[word[2]];
    call(loop, word[0], (int32_t[2 * PM_MAX_OPERANDS]){word[1], 0, word[3], 1, word[1], 0}, memory);
}

static void matmul(const pm_loop *loop, const int32_t *word, double *memory) {
    const intptr_t size = sizeof(double);
    char *operands[] = {(char *)(memory + word[4]), (char *)(memory + word[7]),
                        (char *)(memory + word[3])};
    const intptr_t lengths[] = {1, word[0], word[1], word[2]};
    const intptr_t strides[] = {
        0,   0, 0, word[5] * size, word[6] * size, word[8] * size, word[9] * size, word[2] * size,
        size};
    pm_run_loop(loop, operands, lengths, strides);
}

void PM_EXECUTE(const int32_t *word, const pm_loop *loops, double *memory) {
    for (;;) {
        switch (word[0]) {
        case PM_END:
            return;
        case PM_CHAIN:
            run_chain(word + 3, word[1], memory);
            word += word[2];
            break;
        case PM_POWER:
        case PM_CALL:
            if (word[0] == PM_CALL || !take_shortcut(word[2], word + 3, memory))
                call(&loops[word[1]], word[2], word + 3, memory);
            word += 3 + 2 * loops[word[1]].operands;
            break;
        case PM_POW:
            memory[word[1]] = pm_pow(memory[word[2]], memory[word[3]]);
            word += 4;
            break;
        case PM_GATHER:
            for (int32_t i = 0; i < word[1]; i++)
                memory[word[2] + i] = memory[word[3 + i]];
            word += 3 + word[1];
            break;
        case PM_REDUCE:
            reduce(&loops[word[1]], word + 2, memory);
            word += 6;
            break;
        case PM_ROUTINE:
            pm_run_routine(word + 1, loops, memory + word[4], memory + word[6], memory + word[8]);
            word += 10;
            break;
        case PM_MATMUL:
            matmul(&loops[word[1]], word + 2, memory);
            word += 12;
            break;
        default:
            __builtin_unreachable();
        }
    }
}
