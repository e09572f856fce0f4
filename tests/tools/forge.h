/* Files that no installed program would write. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

struct zip_member {
    const char *name, *text;
    bool marked_utf8;
};

/* Writes a zip as Windows does: without owners or modes, and dated 2020-01-02 03:04:06 local time.
 * The list ends at a member without a name. */
void forge_windows_zip(const char *path, const struct zip_member *members);

/* Gives an image a format version and a set of incompatible features. */
void forge_version(const char *image, uint32_t version, uint32_t incompatible);

/* Replaces text in a small image's metadata with text as long, and corrects all checksums. */
void forge_text(const char *image, const char *old, const char *new);
