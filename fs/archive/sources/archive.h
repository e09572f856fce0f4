/* Reads an archive. Its start decides its format. */
#pragma once

#include "archive/sink.h"

struct source_archive_options {
    const char *encoding;  /* of the names in a zip; or NULL */
    bool lacks_end_marker; /* a tar may stop after any whole entry */
};

/* `name` is what messages call the archive, and `fd` stays open. What the archive holds but the
 * sink is not given is a warning or an error. */
int source_archive(struct job *job, const char *name, int fd,
                   const struct source_archive_options *options, struct sink *sink);
