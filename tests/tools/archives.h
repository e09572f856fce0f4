/* Archives that none of the programs which the tests need can write. */
#pragma once

#include <stdbool.h>

struct zip_member {
    const char *name, *text;
    bool marked_utf8;
};

/* Writes a zip as Windows does: without owners or modes, and dated 2020-01-02 03:04:06 local time.
 * The list ends at a member without a name. */
void forge_windows_zip(const char *path, const struct zip_member *members);

/* Writes what a tar holds as an archive in a format that libarchive knows by this name. */
void repack_tar(const char *tar, const char *format, const char *path);
