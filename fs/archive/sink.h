/* A place that entries can be written to. A negative result means that the job has stopped. */
#pragma once

#include "archive/entry.h"
#include "archive/job.h"

/* From `put`: the sink has reported why it does not hold this entry, and can take the next. */
#define SINK_LEFT_OUT 1

struct sink {
    int (*put)(struct sink *sink, const struct entry *entry);
    /* After all that a directory holds. NULL if the sink takes entries in any order. */
    int (*leave)(struct sink *sink, const struct entry *directory);
    /* Completes the result if `err` is 0, and frees the sink. Returns the job's outcome. */
    int (*close)(struct sink *sink, int err);
    bool lacks_links; /* it needs a copy for each name of a file */
};
