/* Chooses among the builds of the batch routines. It stands apart from pm_dispatch.c so that the C
 * library, which has no batches, does not carry the AVX-512 code. */
#include "pm_core.h"

#define JOIN(isa, name) pm_##isa##_##name
#define NAME_IN(isa, name) JOIN(isa, name)
#define DECLARE(result, name, ...) result NAME_IN(ISA, name)(const pm_environment *, __VA_ARGS__);
#define ENTRY(result, name, ...) NAME_IN(ISA, name),

#define ISA baseline
PM_BATCH_ROUTINES(DECLARE)
static const pm_batch_core baseline = {"baseline", PM_BATCH_ROUTINES(ENTRY)};
#undef ISA

#ifdef PM_HAVE_AVX2
#define ISA avx2
PM_BATCH_ROUTINES(DECLARE)
static const pm_batch_core avx2 = {"avx2", PM_BATCH_ROUTINES(ENTRY)};
#undef ISA

#define ISA avx512
PM_BATCH_ROUTINES(DECLARE)
static const pm_batch_core avx512 = {"avx512", PM_BATCH_ROUTINES(ENTRY)};
#undef ISA
#endif

const pm_batch_core *pm_select_batch_core(void) {
#ifdef PM_HAVE_AVX2
    if (pm_use_avx2())
        return pm_use_avx512() ? &avx512 : &avx2;
#endif
    return &baseline;
}
