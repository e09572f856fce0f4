/* An open volume: the store, the settings, and a link to what each later layer keeps in memory. */
#pragma once

#include "base/size.h"
#include "store/store.h"

#include <time.h>

struct volume;

/* How operations call on the layers that come later. All are called without the lock. */
struct volume_hooks {
    /* After each change. If `urgent`, so much is waiting that a commit should start now. */
    void (*changed)(struct volume *volume, bool by_upkeep, bool urgent);
    /* After a change to a file's data, which may call for compressing or gathering. */
    void (*wrote)(struct volume *volume);
    /* When even a commit has not freed enough space. Returns true if there may be more now. */
    bool (*make_room)(struct volume *volume);
};

struct volume {
    struct store store;
    const struct volume_hooks *hooks;
    unsigned zstd_level;
    bool keep_directory_times, clock_frozen;
    struct timespec frozen_time;

    struct pins *pins;
    struct encoder_pool *encoders;
    struct decoder *decoder;
    struct backlog *backlog;
    struct reclaim *reclaim;
    struct gather *gather;
    struct readahead *readahead;
    struct background *background; /* NULL unless its threads run */
    pthread_mutex_t snapshotting;  /* taken before all other locks */
};
