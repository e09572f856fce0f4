/* The header of a Microsoft cabinet. */
#pragma once

#include "archive/sources/unpack.h"

/* Finds where it ends. Refuses one cabinet of a set, and returns UNPACK_OTHER_KIND for none. */
int cab_examine(struct unpack *unpack, uint64_t *end);
