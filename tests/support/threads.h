/* Workloads of many threads on one volume. They abort as soon as a thread sees something wrong. */
#pragma once

#include "volume/volume.h"

/* Readers, writers, commits and snapshots. Each sees whole operations, and all that returned. */
void threads_do_all_at_once(struct volume_settings settings, uint64_t cache_bytes);

/* Returns how many of the removals failed. */
unsigned threads_empty_a_full_image(void);
