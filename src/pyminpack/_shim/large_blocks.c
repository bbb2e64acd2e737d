/* Large workspaces. A fit of a long curve would otherwise spend a quarter of its time in the
 * kernel, which hands it fresh memory one small page at a time. */
#include "large_blocks.h"

#include <stdatomic.h>
#include <stdint.h>
#include <stdlib.h>
#include <sys/mman.h>

enum { PAGE = 4096, LARGE = 4 << 20 };

void pm_prefer_huge_pages(void *block, size_t bytes) {
#ifdef MADV_HUGEPAGE
    /* It is only advice, as NumPy gives it for its own arrays, so a failure does not matter. */
    const size_t skipped = -(uintptr_t)block % PAGE;
    if (block && bytes >= LARGE)
        madvise((char *)block + skipped, bytes - skipped, MADV_HUGEPAGE);
#else
    (void)block, (void)bytes;
#endif
}

/* glibc gives freed memory back to the kernel, for the next fit to ask for again, once there is
 * twice as much of it as the largest block under 32 MB that it has seen freed. A fit has a dozen
 * blocks, so show it one larger block, as any temporary array would. It is never touched. */
void pm_keep_freed_memory(double bytes) {
    enum { SMALL = 1 << 17, MULTIPLE = 6, MOST = 31 << 20 };
    static atomic_size_t shown;
    const size_t wanted = bytes < MOST / MULTIPLE ? bytes * MULTIPLE : MOST;
    if (bytes >= SMALL && wanted > shown) {
        shown = wanted;
        void *volatile block = malloc(wanted);
        free(block);
    }
}

#ifdef PM_WRAPS_MALLOC
/* The linker sends this module's calls of malloc here, and with them Fortran's `allocate`. */
void *__real_malloc(size_t bytes);
void *__wrap_malloc(size_t bytes);

void *__wrap_malloc(size_t bytes) {
    void *block = __real_malloc(bytes);
    pm_prefer_huge_pages(block, bytes);
    return block;
}
#endif
