#ifndef PM_LARGE_BLOCKS_H
#define PM_LARGE_BLOCKS_H

#include <stddef.h>

/* Call it before the block is written to. It does nothing for a small one, or for NULL. */
void pm_prefer_huge_pages(void *block, size_t bytes);

/* Call it before a fit whose largest block has this size. */
void pm_keep_freed_memory(double bytes);

#endif
