/*
 * Readers on other machines. They come and go during a recording, and outlive the writer's power
 * cut: each must still read what it opened, also when a new writer has worked on the crash image.
 *
 * A device in memory has no locks, so they are kept on an empty file.
 */
#pragma once

#include "tests/support/memdev.h"
#include "tests/support/tap.h"

struct onlooker {
    struct memdev *opened; /* the image at that time */
    uint64_t digest;
    size_t from, to; /* it was there for the events from the one to before the other */
    struct tap tap;
    struct volume *volume; /* while it is there */
};

/* Zeroed, it has none. */
struct onlookers {
    ARRAY(struct onlooker *) all;
    struct memdev *image; /* which they read */
    int locks;
};

/* Makes `image` the one that they read, and lets its writer see their locks. */
void onlookers_attend(struct onlookers *onlookers, struct memdev *image);

/* While recording, when no commit is under way: one comes or goes before that event. */
void onlookers_change(struct onlookers *onlookers, size_t event, uint64_t *random);

/* Afterwards: leaves those open that were there at that event. Returns how many. */
size_t onlookers_recall(struct onlookers *onlookers, size_t event);

bool onlookers_see_what_they_opened(struct onlookers *onlookers);

void onlookers_free(struct onlookers *onlookers);
