/* Runs verified code. Compiled once for each instruction set; all give the same bits. */
#include "code.h"
#include "rounding.h"

#ifdef __AVX2__
#define LANES 4
#else
#define LANES 2
#endif
/* The accumulator takes at most half of the vector registers. */
#define MAX_VECTORS 8

typedef double vector __attribute__((vector_size(8 * LANES), aligned(8), may_alias));
typedef __typeof__((vector){0} < (vector){0}) mask;

static inline vector spread(double value) {
    /* Adding to zeros would lose the sign of -0.0; subtracting them does not. */
    return value - (vector){0};
}

static inline vector keep(vector a, mask where) {
    /* On 64-bit lanes GCC sees a selection, and for SSE2 makes that one lane at a time. */
    typedef int32_t halves __attribute__((vector_size(sizeof(vector))));
    return (vector)((halves)a & (halves)where);
}

static inline vector truth(mask where) {
    return keep(spread(1.0), where);
}

static inline vector merge(vector a, vector b) {
    return (vector)((mask)a | (mask)b);
}

static inline vector root(vector a) {
#if defined __AVX2__
    return __builtin_ia32_sqrtpd256(a);
#elif defined __SSE2__
    return __builtin_ia32_sqrtpd(a);
#else
    return (vector){sqrt(a[0]), sqrt(a[1])};
#endif
}

/* By such a factor, TIMES is a plain product but for the sign of a zero. */
static inline int is_ordinary(double factor) {
    return fabs(factor) > 0 && fabs(factor) < INFINITY;
}

#define EACH _Pragma("GCC unroll 8") for (int i = 0; i < count; i++)
#define APPLY(result, second)                                                                      \
    EACH {                                                                                         \
        __attribute__((unused)) const vector a = held[i], b = second;                              \
        held[i] = result;                                                                          \
    }
#define BINARY_CASES(name, result)                                                                 \
    case PM_##name:                                                                                \
        APPLY(result, operand[i])                                                                  \
        break;                                                                                     \
    case PM_##name##_SCALAR:                                                                       \
        if (PM_##name == PM_TIMES && is_ordinary(memory[step[1]]))                                 \
            APPLY((a * b), spread(memory[step[1]]))                                                \
        else                                                                                       \
            APPLY(result, spread(memory[step[1]]))                                                 \
        break;

/* Takes `count` vectors through a whole chain. Inlined with a constant count, they stay in
 * registers, and one jump is paid for each step. */
static inline __attribute__((always_inline)) void
run_block(const int32_t *step, const double *memory, double *block, const int count) {
    vector held[MAX_VECTORS];
    EACH held[i] = spread(0.0);
    for (;; step += 2) {
        vector *operand = (vector *)(block + step[1]);
        switch (step[0]) {
            PM_BINARY_STEPS(BINARY_CASES)
        case PM_STORE:
            EACH operand[i] = held[i];
            break;
        case PM_NEGATIVE:
            EACH held[i] = -held[i];
            break;
        case PM_ABSOLUTE:
            EACH held[i] = keep(held[i], ~(mask)spread(-0.0));
            break;
        case PM_SQUARE:
            EACH held[i] *= held[i];
            break;
        case PM_SQRT:
            EACH held[i] = root(held[i]);
            break;
        case PM_STOP:
            return;
        default:
            __builtin_unreachable();
        }
    }
}

#define BLOCK_CASE(count)                                                                          \
    case count:                                                                                    \
        run_block(steps, memory, block, count);                                                    \
        return;

static inline void run_chain(const int32_t *steps, int32_t length, double *memory) {
    int32_t vectors = (length + LANES - 1) / LANES;
    double *block = memory;
    for (; vectors >= MAX_VECTORS; vectors -= MAX_VECTORS, block += MAX_VECTORS * LANES)
        run_block(steps, memory, block, MAX_VECTORS);
    switch (vectors) {
        BLOCK_CASE(1)
        BLOCK_CASE(2)
        BLOCK_CASE(3)
        BLOCK_CASE(4)
        BLOCK_CASE(5)
        BLOCK_CASE(6)
        BLOCK_CASE(7)
    }
}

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
            /* The model of a small system is all scalars, and is spared the call. */
            if (word[1] <= LANES)
                run_block(word + 3, memory, memory, 1);
            else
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
