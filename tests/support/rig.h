/* A fresh volume in memory, with short ways to fill it. Aborts on a failure that is not returned.
 */
#pragma once

#include "data/file.h"
#include "names/namespace.h"
#include "tests/support/findings.h"
#include "tests/support/sample.h"
#include "tests/support/tap.h"

struct rig {
    struct memdev *disk;
    struct volume *volume; /* in STORE_WRITE mode */
};

struct rig rig_start(struct volume_settings settings);

/* Closes the volume, checks the image, and opens it again. */
void rig_reopen(struct rig *rig);

/* Closes the volume, checks the image, and frees it. */
void rig_end(struct rig *rig);

/* Closes the volume, and opens it again on a tap that calls `intercept` with the disk's device. */
void rig_tap(struct rig *rig, struct tap *tap, uint64_t cache_bytes,
             int (*intercept)(void *below, const struct call *call));

/* These work in the root directory. */
int rig_try_create(struct rig *rig, const char *name, inode_id *file);
inode_id rig_create(struct rig *rig, const char *name);

/* Writes a new file of the bytes that random_fill gives for `seed`, in pieces. Returns how many
 * fit. */
uint64_t rig_write(struct rig *rig, const char *name, uint64_t seed, uint64_t size);

/* The file must hold just those bytes. */
void rig_expect(struct rig *rig, const char *name, uint64_t seed, uint64_t size);

/* Gives a file an extent of one unit in every other page of [0, 2 * count). */
void rig_fragment(struct volume *volume, inode_id file, unsigned count);

struct numbered {
    char text[16];
};

/* The name "42", for use within one expression. */
struct numbered numbered(unsigned number);

uint64_t used_bytes(struct volume *volume);

/* The space that one inode holds. */
uint64_t held_bytes(struct volume *volume, inode_id file);
