/* Writes entries to an archive through libarchive. They must come in the order of a walk, with
 * contents that can be read twice. */
#pragma once

#include "archive/sink.h"

/* Creates the archive `path`, or writes tar to standard output for "-". */
int sink_to_archive(struct job *job, const char *path, struct sink **sink);

/* True for "-", and for a name whose suffix is that of an archive. */
bool sink_is_archive(const char *path);
