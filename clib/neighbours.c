#define _GNU_SOURCE
#include "neighbours.h"

#include <dlfcn.h>
#include <stddef.h>
#include <stdint.h>

/* A prime, and several times the number of calls that one solver makes from different places. */
#define REMEMBERED 127

typedef struct {
    const void *caller;
    const char *name;
    void *routine;
} answer;

static void *look_up(const void *caller, const char *name) {
    Dl_info place;
    void *library =
        dladdr(caller, &place) ? dlopen(place.dli_fname, RTLD_LAZY | RTLD_NOLOAD) : NULL;
    void *routine = library ? dlsym(library, name) : NULL;
    /* A library that has the routine is kept open, so that the remembered address stays valid. */
    if (library && !routine)
        dlclose(library);
    return routine;
}

void *pm_routine_meant(const void *caller, const char *name) {
    static _Thread_local answer answers[REMEMBERED];
    answer *known = &answers[(uintptr_t)caller % REMEMBERED];
    if (known->caller != caller || known->name != name)
        *known = (answer){caller, name, look_up(caller, name)};
    return known->routine;
}
