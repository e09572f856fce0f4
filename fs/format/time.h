/* Times as they are stored. */
#pragma once

#include "format/layout.h"

#include <time.h>

static inline struct disk_time time_to_disk(struct timespec time)
{
    return (struct disk_time){put64((uint64_t)time.tv_sec), put32((uint32_t)time.tv_nsec)};
}

static inline struct timespec time_from_disk(struct disk_time time)
{
    return (struct timespec){(time_t)get64(time.seconds), get32(time.nanoseconds)};
}
