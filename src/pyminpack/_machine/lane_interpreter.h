/* Running verified code on several problems at once, in a memory whose elements hold one double
 * for each of them. */
#ifndef PM_LANE_INTERPRETER_H
#define PM_LANE_INTERPRETER_H

#include "code.h"

typedef struct {
    const pm_loop *loops;
    double *memory;
    /* For an instruction that has to take the lanes one at a time: */
    pm_execute_fn *execute_alone;
    double *alone; /* the memory of one problem */
} pm_lane_machine;

/* The number of words in an instruction, or 0 if it cannot run in lanes. */
static inline int64_t pm_lane_words(const int32_t *word, const pm_loop *loops) {
    switch (word[0]) {
    case PM_END:
        return 1;
    case PM_CHAIN:
        return word[2];
    case PM_CALL:
    case PM_POWER:
        return 3 + 2 * loops[word[1]].operands;
    case PM_POW:
        return 4;
    case PM_GATHER:
        return 3 + word[1];
    case PM_REDUCE:
        return 6;
    default:
        return 0;
    }
}

/* Runs one stage. The name ends in the number of lanes. */
typedef void pm_execute_lanes_fn(const int32_t *stage, const pm_lane_machine *machine);
pm_execute_lanes_fn pm_execute_baseline_8, pm_execute_baseline_16, pm_execute_avx2_8,
    pm_execute_avx2_16, pm_execute_avx512_8, pm_execute_avx512_16;

#endif
