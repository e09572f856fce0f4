/*
 * The two threads that look after a volume which stays open, as in a mount. Both sleep while there
 * is nothing to do. Without them, a volume commits when it is told to or runs out of cache or
 * space, and its writers compress.
 *
 * The committer only commits, so that nothing makes it late. The rewriter does the rest: it
 * compresses the backlog and, after a timed commit, resumes deletions, gathers scattered space and
 * gives free space back to the host.
 */
#pragma once

#include "core/state.h"

struct background_policy {
    uint64_t commit_ns; /* a commit starts this long after a change */
    uint64_t idle_ns;   /* or once there has been no other for about this long; 0 for never */
    /* Called once, when the volume has turned read-only. May be NULL. */
    void (*failed)(void *context, int err);
    void *context;
};

/* No other call on the volume may be under way during these two. Closing a volume stops them too.
 */
int background_start(struct volume *volume, const struct background_policy *policy);
void background_stop(struct volume *volume);

/* For the volume's hooks. */
void background_note_change(struct background *background, bool by_upkeep, bool urgent);
void background_note_backlog(struct background *background);
