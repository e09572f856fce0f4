/* Reads an archive through libarchive. */
#pragma once

#include "archive/sink.h"

/* `name` is what messages call the archive, and `fd` stays open. `encoding` is that of the names in
 * a zip, or NULL. */
int source_archive(struct job *job, const char *name, int fd, const char *encoding,
                   struct sink *sink);
