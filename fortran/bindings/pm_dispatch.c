/* Chooses among the builds of the Fortran core. They give the same bits. */
#include "pm_core.h"

#include <stdlib.h>
#include <string.h>

#define PM_ROUTINES(X) PM_MINPACK_ROUTINES(X) PM_OWN_ROUTINES(X)

#define DECLARE(result, name, ...) result pm_baseline_##name(const pm_environment *, __VA_ARGS__);
#define ENTRY(result, name, ...) pm_baseline_##name,
PM_ROUTINES(DECLARE)
static const pm_core baseline = {"baseline", PM_ROUTINES(ENTRY)};
#undef DECLARE
#undef ENTRY

static const pm_core *chosen = &baseline;
static int has_avx512;

#ifdef PM_HAVE_AVX2
#define DECLARE(result, name, ...) result pm_avx2_##name(const pm_environment *, __VA_ARGS__);
#define ENTRY(result, name, ...) pm_avx2_##name,
PM_ROUTINES(DECLARE)
static const pm_core avx2 = {"avx2", PM_ROUTINES(ENTRY)};

/* Runs once, when the library is loaded, so that no thread can race to choose. */
__attribute__((constructor)) static void choose(void) {
    const char *given = getenv("PYMINPACK_ISA"), *widest = given ? given : "";
    __builtin_cpu_init();
    if (!__builtin_cpu_supports("avx2") || strcmp(widest, "baseline") == 0)
        return;
    chosen = &avx2;
    /* No VBMI2 is used. It marks the processors that keep their clock speed under AVX-512. */
    has_avx512 = __builtin_cpu_supports("avx512dq") && __builtin_cpu_supports("avx512vbmi2") &&
                 strcmp(widest, "avx2") != 0;
}
#endif

int pm_use_avx2(void) {
    return chosen != &baseline;
}

int pm_use_avx512(void) {
    return has_avx512;
}

const pm_core *pm_select_core(void) {
    return chosen;
}
