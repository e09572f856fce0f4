/* Reads a directory tree of the host. */
#pragma once

#include "archive/sink.h"
#include "archive/sources/exclusions.h"

/* `name` is what messages call the directory, and `fd` stays open. */
int source_directory(struct job *job, const char *name, int fd, const struct exclusions *exclusions,
                     struct sink *sink);
