/* A fresh volume in memory, with short ways to fill it. Aborts on a failure that is not returned.
 */
#pragma once

#include "data/file.h"
#include "names/namespace.h"
#include "tests/support/findings.h"
#include "tests/support/sample.h"

struct rig {
    struct memdev *disk;
    struct volume *volume; /* in STORE_WRITE mode */
};

struct rig rig_start(struct volume_settings settings);

/* Closes the volume, checks the image, and opens it again. */
void rig_reopen(struct rig *rig);

/* Closes the volume, checks the image, and frees it. */
void rig_end(struct rig *rig);

/* These work in the root directory. */
int rig_try_create(struct rig *rig, const char *name, inode_id *file);
inode_id rig_create(struct rig *rig, const char *name);

struct numbered {
    char text[16];
};

/* The name "42", for use within one expression. */
struct numbered numbered(unsigned number);

uint64_t used_bytes(struct volume *volume);

/* The space that one inode holds. */
uint64_t held_bytes(struct volume *volume, inode_id node);
