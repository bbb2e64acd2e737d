/* What the batch engine needs of a model, whether traced, native or written in Python. */
#ifndef PM_MODEL_H
#define PM_MODEL_H

#include <stdint.h>

/* A model travels through Python as a capsule of this name that points at a pm_model. */
#define PM_MODEL_CAPSULE "pyminpack.model"

/* A request j in 1..n asks for the values at a p that differs from the base point in p[j-1]
 * alone, and leaves the base point as it is. Such a request, like PM_MODEL_JACOBIAN, always
 * follows a PM_MODEL_VALUES request for the same problem, with no other problem in between. */
enum {
    /* Only of a model that needs the GIL: if the last request ended in an ordinary exception, drop
     * that and answer it with NaN. */
    PM_MODEL_PARDON = -2,
    PM_MODEL_JACOBIAN = -1, /* out[0..n-1] receive the Jacobian's columns at the base point */
    PM_MODEL_VALUES = 0     /* out[0] receives the values at p, which becomes the base point */
};

/* The code with which a traced model ends a problem that has reached a path its program has not
 * seen. It is below any code that a user can give. The caller redoes the problem in Python. */
#define PM_MODEL_UNSEEN INT32_MIN

/* The numbers of lanes that the batch engine works with: pm_lane_norms.f90, pm_lane_hybrid.f90. */
enum { PM_FIT_LANES = 8, PM_ROOT_LANES = 16 };

/* A model at work on several problems, one in each lane. It needs no GIL. An element is one double
 * for each lane, `p` is n elements, and each vector handed out is m elements. */
typedef struct pm_lanes {
    /* Gives a lane its problem. Only PM_MODEL_VALUES may follow. */
    void (*load)(struct pm_lanes *self, int64_t lane, int64_t problem);
    /* Answers as a pm_model does, and returns a bit for each lane that is PM_MODEL_UNSEEN. */
    int (*evaluate)(struct pm_lanes *self, int64_t request, const double *p, const double **out);
    void (*close)(struct pm_lanes *self);
} pm_lanes;

/* One evaluator, for one thread at a time. The GIL is released around `evaluate` unless
 * `needs_gil` is set. Each vector it hands out is m contiguous doubles that the evaluator owns
 * and that last until its next call. It returns 0, or a negative code to end that problem. */
typedef struct pm_model {
    int (*evaluate)(void *context, int64_t problem, int64_t request, const double *p,
                    const double **out);
    void *context;
    int64_t m, n;
    int64_t count;    /* `problem` runs from 0 to count-1; -1 if the model ignores it */
    int has_jacobian; /* whether PM_MODEL_JACOBIAN may be requested */
    int needs_gil;
    /* Optional. Returns NULL if the model cannot run in lanes, or if memory is short. */
    pm_lanes *(*open_lanes)(void *context, int64_t width);
} pm_model;

#endif
