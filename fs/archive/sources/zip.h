/* What is particular to zips that were made on Windows. */
#pragma once

#include "names/path.h"

/* The code page that the format prescribes for names that are not marked as UTF-8. */
#define ZIP_DEFAULT_ENCODING "CP437"

/* libarchive does not tell. `fd` is a file that ends with the zip. */
bool zip_is_from_windows(int fd);

/* Returns 0 if names can be converted from this encoding, or else -EINVAL. */
int zip_check_encoding(const char *encoding);

/* Converts a path from the default encoding to UTF-8. Returns -EINVAL if the system cannot. */
int zip_decode(const char *path, path_buffer *decoded);

/* Some writers separate names by backslashes, which no name on Windows can hold. */
void zip_turn_backslashes(char *path);
