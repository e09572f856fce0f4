/*
 * A volume: a directory tree on a store. This header opens, commits and closes one; namespace.h,
 * attr.h, file.h, xattr.h and snapshot.h work on it, and background.h looks after it.
 *
 * Any thread may call any function. Each call that changes something does all of it or nothing.
 * Nothing here checks permissions.
 */
#pragma once

#include "base/size.h"
#include "core/state.h"
#include "data/encoder.h"
#include "inode/id.h"

#include <limits.h>
#include <sys/stat.h>

#define DEFAULT_CACHE_BYTES (256 * MIB)

struct volume_settings {
    uint8_t uuid[16];
    uint8_t hash_key[16];
    char label[MAX_LABEL + 1];
    uint64_t cap_bytes;  /* 0 for none */
    unsigned format;     /* 0 for the newest */
    unsigned max_keys;   /* 0 for none */
    unsigned zstd_level; /* 0 for none */
    unsigned hash_bits;  /* 0 for all; fewer make names collide */
    uid_t uid;           /* of the root directory */
    gid_t gid;
    struct timespec created;
};

/* Parses a size cap, and checks that an image can have it. */
int volume_parse_cap(const char *text, uint64_t *cap_bytes, struct error *error);

/* These take over `device`, also when they fail. */

/* Starts an empty volume in STORE_BATCH mode. The first commit makes the device an image. */
int volume_format(struct device *device, const struct volume_settings *settings,
                  uint64_t cache_bytes, struct volume **volume);

/* The same with the version, features and settings of another image, and later generations. */
int volume_format_like(struct device *device, const struct disk_super *model, uint64_t cache_bytes,
                       struct volume **volume);

/* In STORE_WRITE mode this also finishes the deletions that a crash cut short. */
int volume_open(struct device *device, enum store_mode mode, uint64_t cache_bytes,
                struct volume **volume, struct error *error);

/* Locks the image at `path`, then opens it as above. */
int volume_open_path(const char *path, enum store_mode mode, uint64_t cache_bytes,
                     struct volume **volume, struct error *error);

/* Makes every change so far durable. */
int volume_sync(struct volume *volume);

/* Compresses what small writes left uncompressed, commits, and gives free space back to the host.
 */
int volume_settle(struct volume *volume);

/* Switches between STORE_BATCH and STORE_WRITE. No change may be under way. */
void volume_set_batch(struct volume *volume, bool batch);

/* Commits a batch, does the upkeep that had to wait for that, and starts the next batch. */
int volume_commit_batch(struct volume *volume);

/* Drops a batch, and starts the next. Nothing may be pinned. */
int volume_discard(struct volume *volume);

/* Around a fork, for a volume in STORE_READ mode that the child goes on using. */
void volume_before_fork(struct volume *volume);
void volume_after_fork(struct volume *volume, bool in_child);

/* Frees all orphans, settles and closes. No other call may be under way. Returns how the last
 * commit went. */
int volume_close(struct volume *volume);

/* Closes without committing. After a batch, also gives back the space that it took. */
void volume_abandon(struct volume *volume);

struct store *volume_store(struct volume *volume);

/* Call the setters before sharing the volume between threads. */

/* Overrides the image's compression level for new data; 0 for none. */
void volume_set_compression(struct volume *volume, unsigned zstd_level);
unsigned volume_compression(const struct volume *volume);

/* Makes `now` the time of every later change. */
void volume_freeze_clock(struct volume *volume, struct timespec now);

/* From now on, adding and removing names leaves the times of directories alone. */
void volume_keep_directory_times(struct volume *volume);

/* Plain data, so that it can cross a process boundary. It may grow only at its end. */
struct volume_info {
    char label[MAX_LABEL + 1];
    uint8_t uuid[16];
    uint32_t version, max_keys, zstd_level, read_only;
    int64_t created;
    uint64_t cap_bytes, length_bytes;
    uint64_t total_bytes, used_bytes, available_bytes;
    uint64_t inodes, directories, snapshots;
    uint64_t data_bytes,
        stored_bytes;    /* file contents outside inodes, before and after compression */
    uint64_t held_bytes; /* neither used nor available, since readers of older commits need it */
    char base[PATH_MAX], origin[MAX_NAME + 1]; /* empty unless it is a branch */
};

/* Leaves `snapshots` 0; see snapshot_count. */
void volume_info(struct volume *volume, struct volume_info *info);

/* An inode that loses its last name lives on while it is pinned. */
void volume_pin(struct volume *volume, inode_id id);

/* Drops `count` pins, and frees the inode if nothing else keeps it. */
int volume_unpin(struct volume *volume, inode_id id, uint64_t count);
