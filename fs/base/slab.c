#include "base/slab.h"

#include "base/size.h"
#include "base/util.h"

#include <stdlib.h>
#include <sys/mman.h>

#define LINE_BYTES 64U
#define HUGE_PAGE_BYTES (2 * MIB)

/* The first few regions are small, for the many users that need no more. */
#define SMALL_REGIONS 16U
#define SMALL_REGION_BYTES (128 * KIB)

/* AddressSanitizer can only watch what malloc hands out. */
#if defined(__SANITIZE_ADDRESS__)
#define USE_MALLOC true
#elif defined(__has_feature)
#define USE_MALLOC __has_feature(address_sanitizer)
#else
#define USE_MALLOC false
#endif

void slab_init(struct slab *slab, size_t object_bytes)
{
    *slab = (struct slab){.object_bytes = round_up(object_bytes, LINE_BYTES)};
    pthread_mutex_init(&slab->lock, NULL);
}

void slab_destroy(struct slab *slab)
{
    for (size_t i = 0; i < slab->regions.count; i++)
        free(slab->regions.items[i]);
    ARRAY_FREE(&slab->regions);
    pthread_mutex_destroy(&slab->lock);
}

static bool add_region(struct slab *slab)
{
    const bool huge = slab->regions.count >= SMALL_REGIONS;
    const size_t size = huge ? HUGE_PAGE_BYTES : SMALL_REGION_BYTES;
    char *region = aligned_alloc(huge ? HUGE_PAGE_BYTES : LINE_BYTES, size);
    if (!region || ARRAY_PUSH(&slab->regions, region) != 0) {
        free(region);
        return false;
    }
    if (huge)
        madvise(region, size, MADV_HUGEPAGE); /* only a wish */
    slab->next = region;
    slab->end = region + round_down(size, slab->object_bytes);
    return true;
}

void *slab_take(struct slab *slab)
{
    if (USE_MALLOC)
        return malloc(slab->object_bytes);
    pthread_mutex_lock(&slab->lock);
    void *object = slab->unused;
    if (object) {
        slab->unused = *(void **)object;
    } else if (slab->next != slab->end || add_region(slab)) {
        object = slab->next;
        slab->next += slab->object_bytes;
    }
    pthread_mutex_unlock(&slab->lock);
    return object;
}

void slab_give(struct slab *slab, void *object)
{
    if (USE_MALLOC) {
        free(object);
        return;
    }
    pthread_mutex_lock(&slab->lock);
    *(void **)object = slab->unused;
    slab->unused = object;
    pthread_mutex_unlock(&slab->lock);
}
