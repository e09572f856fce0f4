/* Reads an archive without the entries that patterns exclude. */
#pragma once

#include "archive/sources/archive.h"
#include "archive/sources/exclusions.h"

/*
 * Like source_archive. An archive stores a file's data under only one of its names. If that one is
 * left out and another is not, the archive is read a second time, which a pipe does not allow.
 */
int selection_read_archive(struct job *job, const char *name, int fd,
                           const struct source_archive_options *options,
                           const struct exclusions *exclusions, struct sink *sink);
