/* Names: looking up, listing, creating, linking, removing and renaming. Names are C strings. */
#pragma once

#include "volume/attr.h"

int volume_lookup(struct volume *volume, node_id dir, const char *name, struct node_attr *attr);

/* The root is its own parent. */
int volume_parent(struct volume *volume, node_id dir, node_id *parent);

struct listed {
    const char *name;
    uint64_t key; /* pass it as `after` to go on from here */
    node_id node;
    mode_t type;
    const struct node_attr *attr; /* NULL if not asked for, or if `attr_error` says why not */
    int attr_error;
};

/*
 * Calls `each` for the entries with keys above `after`, in key order, until it returns nonzero;
 * returns that, or 0 at the end. An entry's key never changes, so a listing resumed after any
 * change meets each untouched entry once. `each` runs under the lock: it may call volume_hold, and
 * nothing else on the volume.
 */
int volume_list(struct volume *volume, node_id dir, uint64_t after, bool with_attrs,
                int (*each)(void *context, const struct listed *entry), void *context);

struct new_node {
    mode_t mode; /* with the type */
    mode_t umask;
    uid_t uid;
    gid_t gid;
    dev_t device;
    const char *target;           /* of a symlink */
    bool exact;                   /* inherit no group, setgid bit or ACL from the directory */
    const struct timespec *times; /* access and modification; NULL for now */
};

/* In these `attr` may be NULL. */
int volume_create(struct volume *volume, node_id dir, const char *name, const struct new_node *spec,
                  struct node_attr *attr);
int volume_link(struct volume *volume, node_id node, node_id dir, const char *name,
                struct node_attr *attr);

int volume_unlink(struct volume *volume, node_id dir, const char *name);
int volume_rmdir(struct volume *volume, node_id dir, const char *name);

/* `flags` is 0, RENAME_NOREPLACE or RENAME_EXCHANGE. In the same operation `left`, unless NULL, is
 * created under the old name. */
int volume_rename(struct volume *volume, node_id from_dir, const char *from_name, node_id to_dir,
                  const char *to_name, unsigned flags, const struct new_node *left);
