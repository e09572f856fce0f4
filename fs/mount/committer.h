/* The thread that commits in the background. It sleeps while nothing has changed. */
#pragma once

#include "mount/daemon.h"

struct committer {
    struct daemon *daemon;
    pthread_t thread;
    pthread_mutex_t lock;
    pthread_cond_t wake;
    atomic_bool armed, urgent;
    bool stopping;
};

int committer_start(struct committer *committer, struct daemon *daemon);
void committer_stop(struct committer *committer);
