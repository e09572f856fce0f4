/*
 * Writes entries to a directory of the host. Each is created exclusively, by its name, in a
 * directory that this run has made and that only its user can enter until it is complete. So
 * nothing is overwritten, and no symlink is followed.
 */
#pragma once

#include "archive/sink.h"

/* Creates the directory `path` if need be. For a `whole_tree` it has to be empty. Entries must come
 * in the order of a walk. */
int sink_to_directory(struct job *job, const char *path, bool whole_tree, struct sink **sink);
