/* The header of a 7z archive, as 7-Zip's 7zFormat.txt describes it. */
#pragma once

#include "archive/sources/listing.h"
#include "archive/sources/unpack.h"

/* Makes the input seekable. Returns UNPACK_OTHER_KIND if it finds no 7z. */
int sevenzip_list(struct unpack *unpack, struct listing *listing);
