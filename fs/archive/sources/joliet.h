/* Reads the Joliet tree of a disc. libarchive would compose the accents in its names, so that two
 * files could become one. */
#pragma once

#include "archive/sources/disc.h"

int joliet_read(struct unpack *unpack, const struct disc *disc);
