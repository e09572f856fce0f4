/* Nameless temporary files, in $TMPDIR, or else /var/tmp, /tmp or the current directory. */
#pragma once

#include "archive/job.h"

int scratch_create(struct job *job, int *fd);

/* Stops the job because such a file could not be written, and returns `err`. */
int scratch_explain(struct job *job, int err);
