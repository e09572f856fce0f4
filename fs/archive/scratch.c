#include "archive/scratch.h"

#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

/* The files can be large, and /tmp is often in memory. */
static const char *directory(void)
{
    const char *chosen = getenv("TMPDIR");
    if (chosen && chosen[0])
        return chosen;
    return access("/var/tmp", W_OK) == 0 ? "/var/tmp" : access("/tmp", W_OK) == 0 ? "/tmp" : ".";
}

int scratch_explain(struct job *job, int err)
{
    job->stopped = false; /* this explains the cause that it may have already */
    return JOB_STOP(job, err,
                    "cannot write a temporary file in %s: %s; set TMPDIR to another directory",
                    directory(), error_text(err));
}

int scratch_create(struct job *job, int *fd)
{
    char path[PATH_MAX];
    if (snprintf(path, sizeof path, "%s/btreefs-XXXXXX", directory()) >= (int)sizeof path)
        return scratch_explain(job, -ENAMETOOLONG);
    *fd = mkostemp(path, O_CLOEXEC);
    if (*fd < 0)
        return scratch_explain(job, last_error());
    unlink(path);
    return 0;
}
