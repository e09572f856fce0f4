/* Turns a format 1 image into format 2, in place. */
#pragma once

#include "core/state.h"

/*
 * Commits the volume as format 2, and leaves no superblock of format 1. No data moves. A crash or
 * an error leaves one format or the other, whole. Does nothing to format 2. The volume must be
 * writable and have no other user, and can be used on afterwards.
 */
int upgrade_volume(struct volume *volume, struct error *error);
