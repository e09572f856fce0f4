/*
 * Which mount serves an image. The mount table has only the path that the image had when it was
 * mounted, and another image may have that now. So the daemons are asked.
 */
#pragma once

#include "base/mounts.h"

/* True unless the daemon of the mount whose root is open says that it serves another file. */
bool served_by(int root, const struct stat *image);

/* Counts the whole mounts of the image that the caller sees. `found` gets the first. */
unsigned served_find(const struct stat *image, struct mount_info *found);

/* The same for the writable ones. */
unsigned served_find_writer(const struct stat *image, struct mount_info *found);
