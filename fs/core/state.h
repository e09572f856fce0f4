/* An open volume: the store, the settings, and a link to what each later layer keeps in memory. */
#pragma once

#include "base/size.h"
#include "store/store.h"

#include <time.h>

struct volume_hooks {
    /* Called after each change. If `urgent`, so much is waiting that a commit should start now. */
    void (*changed)(void *context, bool urgent);
    /* Called before a change has to wait for a commit, in the thread that waits. */
    void (*waiting)(void *context);
    void *context;
};

struct volume {
    struct store store;
    struct volume_hooks hooks;
    unsigned zstd_level;
    bool keep_directory_times, clock_frozen;
    struct timespec frozen_time;

    struct pins *pins;
    struct encoder *encoder;
    struct decoder *decoder;
    struct pack *pack;
    struct readahead *readahead;
    pthread_mutex_t snapshotting; /* taken before the store's locks */
};
