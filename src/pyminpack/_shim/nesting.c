/* A solve inside a callback takes far more of the C stack than Python's own limit allows for. */
#include "shim.h"

#include <pthread.h>

enum { RESERVE = 256 << 10 }; /* bytes, but at most a quarter of the stack */

static _Thread_local int depth;

static int stack_is_nearly_full(void) {
#ifdef __linux__
    static _Thread_local void *end;
    static _Thread_local size_t size;
    pthread_attr_t attributes;
    if (!end && pthread_getattr_np(pthread_self(), &attributes) == 0) {
        pthread_attr_getstack(&attributes, &end, &size);
        pthread_attr_destroy(&attributes);
    }
    /* On a coroutine's own stack, which lies elsewhere, this is a large number. */
    const uintptr_t left = (uintptr_t)__builtin_frame_address(0) - (uintptr_t)end;
    return left < RESERVE && left < size / 4;
#else
    return 0;
#endif
}

int pm_enter_solve(void) {
    if (depth > 0 && stack_is_nearly_full()) {
        PyErr_SetString(PyExc_RecursionError,
                        "solves are nested inside callbacks too deeply for this thread's stack");
        return -1;
    }
    if (Py_EnterRecursiveCall(" in a solve inside a callback"))
        return -1;
    depth++;
    return 0;
}

void pm_leave_solve(void) {
    depth--;
    Py_LeaveRecursiveCall();
}
