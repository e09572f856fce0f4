/* Reads an archive through libarchive: tar, cpio, ar, 7z, RAR, cab, lha, xar and ISO 9660. */
#pragma once

#include "archive/sources/disc.h"

/* With a `disc` it reads just that, and leaves the input unfinished. */
int general_read(struct unpack *unpack, const struct disc *disc);
