/* A program at work on several problems at once: see lanes.c. */
#ifndef PM_LANES_H
#define PM_LANES_H

#include "machine.h"
#include "model.h"

/* `inputs` has an array for each of the program's inputs: a row for each problem or, if `shared`,
 * one for all. They and the program must outlast the result, which is as for pm_model's
 * `open_lanes`. Needs no GIL. */
pm_lanes *pm_open_lanes(const pm_program *program, const double *const *inputs, int shared,
                        pm_execute_fn *execute_alone, int64_t width);

#endif
