/*
 * A device in memory that behaves like a sparse file. Its bytes outlive device_close, so a test can
 * reopen, copy and damage an image:
 *
 *     struct memdev *disk = memdev_new();
 *     volume_format(&disk->device, ...);  ...  volume_close(volume);
 *     memdev_fill(disk, 0, 4096, 0);
 *     volume_open(&disk->device, ...);    ...  volume_close(volume);
 *     memdev_free(disk);
 *
 * Safe in any thread. Aborts if memory runs out.
 */
#pragma once

#include "store/device.h"
#include "volume/volume.h"

#include <pthread.h>

struct memdev {
    struct device device; /* a test may set `fixed` */
    uint64_t host_bytes;  /* what the host can back in all; a test may change it at any time */
    uint64_t backed_bytes;
    uint64_t written_bytes;
    uint64_t unreserved_writes; /* those that touched a hole, which a full host may refuse */

    pthread_mutex_t lock;
    struct memdev_node *root;
    int locks;
};

/* An empty file on a host without limit. */
struct memdev *memdev_new(void);

/* Takes constant time: the two share their pages until either changes them. */
struct memdev *memdev_copy(struct memdev *original);

/* Makes it a shared device, with its locks on that descriptor, which it takes over. -1 ends that.
 */
void memdev_share(struct memdev *disk, int locks);

void memdev_free(struct memdev *disk);

/* The rest go behind the back of whatever has the device open, and ignore the host's limit. */

/* Holes and whatever lies past the end read as zeros. */
void memdev_peek(struct memdev *disk, uint64_t offset, void *buffer, size_t size);

/* These grow the length if they need to. */
void memdev_poke(struct memdev *disk, uint64_t offset, const void *bytes, size_t size);
void memdev_fill(struct memdev *disk, uint64_t offset, uint64_t size, uint8_t byte);

/* Inverts one byte. */
void memdev_flip(struct memdev *disk, uint64_t offset);

/* Like ftruncate(2). */
void memdev_resize(struct memdev *disk, uint64_t length);
