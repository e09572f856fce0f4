/* The mount's policy for commits in the background. */
#pragma once

#include "mount/daemon.h"

struct committer {
    struct daemon *daemon;
};

int committer_start(struct committer *committer, struct daemon *daemon);
void committer_stop(struct committer *committer);
