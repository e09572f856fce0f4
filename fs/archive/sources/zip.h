/*
 * Reads a zip. libarchive's reader refuses some that common programs write, passes over members of
 * others in silence, and does not tell which system a member is from.
 */
#pragma once

#include "archive/sources/unpack.h"

bool zip_starts(const struct input *input);

/* Also finds a zip behind other data. */
int zip_read(struct unpack *unpack);
