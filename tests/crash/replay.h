/*
 * Builds the images that a power cut could leave of a recording, and judges each.
 *
 * The power is cut just before each flush, when the most is at stake. Of what came since the flush
 * before, any part may have reached the disk, which covers every earlier moment as well.
 */
#pragma once

#include "tests/crash/recorder.h"

struct verdict {
    uint64_t images;  /* not counting an outcome that was drawn twice for one cut */
    uint64_t resumed; /* those of them that were also opened for writing, and worked on */
    uint64_t watched; /* those that had readers */
    uint64_t bad;
    const char *problem; /* of the first bad one */
    size_t event;        /* before which that one was cut */
};

struct verdict replay(const struct recording *recording);
