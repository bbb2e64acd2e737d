/* Releasing the GIL around the core, while Ctrl-C still gets through. */
#include "shim.h"

#include <time.h>

#ifndef CLOCK_MONOTONIC_COARSE
#define CLOCK_MONOTONIC_COARSE CLOCK_MONOTONIC
#endif

#define SECONDS_BETWEEN_POLLS 0.1

void pm_leave_python(pm_gil *gil) {
    if (gil->releases)
        gil->saved = PyEval_SaveThread();
}

void pm_enter_python(pm_gil *gil) {
    if (gil->releases)
        PyEval_RestoreThread(gil->saved);
}

int pm_poll(void *context) {
    pm_gil *gil = context;
    if (gil->failed)
        return 1;
    struct timespec clock;
    clock_gettime(CLOCK_MONOTONIC_COARSE, &clock);
    const double now = clock.tv_sec + 1e-9 * clock.tv_nsec;
    if (now < gil->next_poll)
        return 0;
    /* The first poll only starts the clock: a short solve never asks for the GIL. */
    if (gil->next_poll > 0) {
        pm_enter_python(gil);
        gil->failed = PyErr_CheckSignals() < 0;
        pm_leave_python(gil);
    }
    gil->next_poll = now + SECONDS_BETWEEN_POLLS;
    return gil->failed;
}
