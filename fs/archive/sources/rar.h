/* The headers of a RAR archive, in the format of version 5 or the one before. */
#pragma once

#include "archive/sources/listing.h"
#include "archive/sources/unpack.h"

/* Makes the input seekable. Refuses one volume of a set and an encrypted archive, both of which
 * libarchive would read in part. Returns UNPACK_OTHER_KIND if it finds no RAR. */
int rar_list(struct unpack *unpack, struct listing *listing);
