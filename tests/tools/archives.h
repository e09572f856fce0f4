/* Archives that none of the programs which the tests need can write. */
#pragma once

#include <stdbool.h>
#include <uchar.h>

struct zip_member {
    const char *name, *text;
    bool marked_utf8;
};

/* As a member's text: 4 GiB of zeros, which the host holds as a hole. Sizes and offsets then wrap
 * around, as they do in zips from older macOS. */
extern const char forge_4_gib[];

/* Writes a zip as Windows does: without owners or modes, and dated 2020-01-02 03:04:06 local time.
 * The list ends at a member without a name. */
void forge_windows_zip(const char *path, const struct zip_member *members);

/* Writes what a tar holds as an archive in a format that libarchive knows by this name. */
void repack_tar(const char *tar, const char *format, const char *path);

/* A RAR of one empty file for each name, in the format before version 5, where names are UTF-16.
 * The flags are those of its main header and of its end block. */
void forge_rar4(const char *path, unsigned main_flags, unsigned end_flags,
                const char16_t *const *names);

/* The same in the format of version 5. Each file claims `size` bytes, and has none. */
void forge_rar5(const char *path, unsigned main_flags, unsigned end_flags, unsigned size,
                const char *const *names);

/* A cabinet with these flags and one file, "a", that holds "x". */
void forge_cab(const char *path, unsigned flags);
