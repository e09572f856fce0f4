/*
 * How stored user ids, or group ids, show in a mount.
 *
 * One id, the stand-in, shows in place of others: of all under uid= or gid=, and otherwise of those
 * that the daemon's user namespace does not map, since the kernel lets nobody change their files.
 */
#pragma once

#include "base/util.h"

/* The most lines that the kernel allows in a map. */
#define IDMAP_MAX_RANGES 340U

struct idmap {
    uint32_t stand_in;
    bool forced;   /* by uid= or gid= */
    bool complete; /* the namespace maps every id */
    unsigned count;
    struct {
        uint32_t first, length;
    } ranges[IDMAP_MAX_RANGES];
};

/* Reads `path`, a uid_map or gid_map under /proc. Without one, every id counts as mapped. */
void idmap_load(struct idmap *map, const char *path, uint32_t stand_in, bool forced);

bool idmap_is_mapped(const struct idmap *map, uint32_t id);

/* Whether every id shows as itself. */
static inline bool idmap_is_identity(const struct idmap *map)
{
    return map->complete && !map->forced;
}

uint32_t idmap_show(const struct idmap *map, uint32_t stored);

/* The id to store for a new file. One that would show as its directory's gets that directory's, so
 * that the image stays right for its next user. */
uint32_t idmap_for_new(const struct idmap *map, uint32_t directory, uint32_t creator);

/* Applies a chown to *stored. It fails with -EPERM if the result could not show. */
int idmap_change(const struct idmap *map, uint32_t *stored, uint32_t wanted);
