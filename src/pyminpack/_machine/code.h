/* The code that a traced model becomes. Nothing here needs Python or the GIL.
 *
 * Code is a stream of 32-bit words, cut into stages by END. It has no jumps. An operand is an
 * offset into one block of doubles, the memory, which starts with the n parameters and then the
 * one parameter that a difference column has moved. */
#ifndef PM_CODE_H
#define PM_CODE_H

#include <fenv.h>
#include <stdint.h>

enum {
    PM_MAX_WORDS = 1 << 26,  /* of code */
    PM_MAX_MEMORY = 1 << 28, /* doubles */
    PM_MAX_OPERANDS = 6,     /* of a loop, its result included */
    PM_PADDING = 4           /* a chain reads and writes whole groups of so many doubles */
};

/* Each instruction, and the words that follow it. */
#define PM_INSTRUCTIONS(X)                                                                         \
    X(END)                                                                                         \
    X(CHAIN)   /* length, words to the next instruction, (step, operand)..., STOP */               \
    X(CALL)    /* loop, length, then (operand, 1 or 0 if it is a scalar) for inputs and result */  \
    X(POWER)   /* as CALL, but exponents -1, 0, 0.5, 1 and 2 take the shortcuts of ndarray's ** */ \
    X(POW)     /* result, base, exponent: the C library's pow, as NumPy's scalars use it */        \
    X(GATHER)  /* length, result, then one operand for each element */                             \
    X(REDUCE)  /* loop, length, result, first value, operand */                                    \
    X(MATMUL)  /* loop, rows, inner, columns, result, then twice (operand, row and column step) */ \
    X(ROUTINE) /* routine, loop, setting, then (operand, length) for the result, a and b */

/* Routines make one vector from two others, a and b. Some have no use for b, a loop or a setting.
 */
#define PM_ROUTINES(X)                                                                             \
    X(CUMSUM)    /* the running sums of a */                                                       \
    X(LOOKUP)    /* the elements of a at the positions b, which are moved into its range */        \
    X(SEARCH)    /* how many of the sorted a are below each b, or with a setting of 1 not above */ \
    X(COMPRESS)  /* the elements of a where b is not zero, and then zeros */                       \
    X(SUM)       /* the sum of the first b[0] elements of a, by the loop of np.add */              \
    X(CORRELATE) /* products of a with a sliding b, by the dot of matmul; see routines.c  */       \
    X(TRANSFORM) /* the loop's Fourier transform of a, times b[0] */

/* A chain works on an accumulator `a`. Truth is 1.0 and falsehood 0.0. */
#define PM_UNARY_STEPS(X) X(STORE) X(NEGATIVE) X(ABSOLUTE) X(SQUARE) X(SQRT)

/* These take a vector `b`; the code that follows each, NAME_SCALAR, takes one double. */
#define PM_BINARY_STEPS(X)                                                                         \
    X(LOAD, b)                                                                                     \
    X(ADD, a + b)                                                                                  \
    X(SUBTRACT, a - b)                                                                             \
    X(SUBTRACT_FROM, b - a)                                                                        \
    X(MULTIPLY, (a * b))                                                                           \
    X(DIVIDE, a / b)                                                                               \
    X(DIVIDE_INTO, b / a)                                                                          \
    X(LESS, truth(a < b))                                                                          \
    X(LESS_EQUAL, truth(a <= b))                                                                   \
    X(GREATER, truth(a > b))                                                                       \
    X(GREATER_EQUAL, truth(a >= b))                                                                \
    X(EQUAL, truth(a == b))                                                                        \
    X(NOT_EQUAL, truth(a != b))                                                                    \
    X(WHEN, keep(a, b != 0))                                                                       \
    X(ADMIT, keep(b, a != 0))                                                                      \
    X(UNLESS, keep(a, b == 0))                                                                     \
    X(BLOCK, keep(b, a == 0))                                                                      \
    X(MERGE, merge(a, b))                                                                          \
    X(TIMES, keep(keep((a * b), a != 0), b != 0))

#define PM_NAME(name) PM_##name,
#define PM_NAME_PAIR(name, result) PM_##name, PM_##name##_SCALAR,
enum { PM_INSTRUCTIONS(PM_NAME) };
enum { PM_ROUTINES(PM_NAME) };
enum { PM_STOP, PM_UNARY_STEPS(PM_NAME) PM_BINARY_STEPS(PM_NAME_PAIR) PM_STEP_COUNT };
#undef PM_NAME
#undef PM_NAME_PAIR

/* The inner loop of a ufunc. */
typedef struct {
    void (*function)(char **operands, const intptr_t *lengths, const intptr_t *strides, void *data);
    void *data;
    int operands;                /* its result included */
    int widths[PM_MAX_OPERANDS]; /* doubles in an element: 2 if complex */
    int is_matmul, is_transform;
    /* With the loop of matmul, the function that it calls for one product of two vectors. */
    void (*dot)(void *a, intptr_t a_step, void *b, intptr_t b_step, void *result, intptr_t length,
                void *unused);
    int is_odd; /* a transform of an odd number of real values */
} pm_loop;

/* Some loops clear the floating-point flags, which the caller of a program may be watching. */
static inline void pm_run_loop(const pm_loop *loop, char **operands, const intptr_t *lengths,
                               const intptr_t *strides) {
    const int raised = fetestexcept(FE_DIVBYZERO | FE_OVERFLOW | FE_INVALID);
    loop->function(operands, lengths, strides, loop->data);
    if (raised && fetestexcept(raised) != raised)
        feraiseexcept(raised);
}

typedef struct {
    const int32_t *words;
    int64_t word_count;
    const pm_loop *loops;
    int64_t loop_count;
    int64_t memory_size;
} pm_code;

static inline int pm_within(const pm_code *code, int64_t offset, int64_t length) {
    return offset >= 0 && length >= 1 && length <= code->memory_size - offset;
}

/* Returns NULL if the code has just `stage_count` stages and none of them can reach outside the
 * memory, and notes where each starts. Otherwise returns what is wrong. */
const char *pm_verify(const pm_code *code, int64_t stage_count, const int32_t **stages);

/* Given the float64 loop of np.exp, may put a quicker one with the same bits in its place. Needs
 * AVX2, and one caller at a time. */
void pm_speed_up_exp(pm_loop *loop);

/* Runs a verified ROUTINE on contiguous vectors. `word` points at the word after the opcode. */
void pm_run_routine(const int32_t *word, const pm_loop *loops, double *result, const double *a,
                    const double *b);

/* Runs one stage of verified code. */
typedef void pm_execute_fn(const int32_t *stage, const pm_loop *loops, double *memory);
pm_execute_fn pm_execute_baseline, pm_execute_avx2;

#endif
