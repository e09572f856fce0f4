/* Names: looking up, listing, creating, linking, removing and renaming. Names are C strings. */
#pragma once

#include "attr/attr.h"
#include "data/blob.h"

int namespace_lookup(struct volume *volume, inode_id dir, const char *name, struct attr *attr);

/* The root is its own parent. */
int namespace_parent(struct volume *volume, inode_id dir, inode_id *parent);

struct listed {
    const char *name;
    uint64_t key; /* pass it as `after` to go on from here */
    inode_id id;
    mode_t type;
    const struct attr *attr; /* NULL if not asked for, or if `attr_error` says why not */
    int attr_error;
};

/*
 * Calls `each` for the entries with keys above `after`, in key order, until it returns nonzero;
 * returns that, or 0 at the end. An entry's key never changes, so a listing resumed after any
 * change meets each untouched entry once. `each` runs within a query: it must be quick, and may
 * call volume_pin, and nothing else on the volume.
 */
int namespace_list(struct volume *volume, inode_id dir, uint64_t after, bool with_attrs,
                   int (*each)(void *context, const struct listed *entry), void *context);

struct new_inode {
    mode_t mode; /* with the type */
    mode_t umask;
    uid_t uid;
    gid_t gid;
    dev_t device;
    const char *target;           /* of a symlink */
    const struct blob *blob;      /* of a regular file; NULL for none */
    bool exact;                   /* inherit no group, setgid bit or ACL from the directory */
    const struct timespec *times; /* access and modification; NULL for now */
};

/* In these `attr` may be NULL. Without a `name`, create makes an inode that has no link and one
 * pin, as O_TMPFILE does; link can give it a name. */
int namespace_create(struct volume *volume, inode_id dir, const char *name,
                     const struct new_inode *spec, struct attr *attr);
int namespace_link(struct volume *volume, inode_id id, inode_id dir, const char *name,
                   struct attr *attr);

int namespace_unlink(struct volume *volume, inode_id dir, const char *name);
int namespace_rmdir(struct volume *volume, inode_id dir, const char *name);

/* `flags` is 0, RENAME_NOREPLACE or RENAME_EXCHANGE. In the same operation `left`, unless NULL, is
 * created under the old name. */
int namespace_rename(struct volume *volume, inode_id from_dir, const char *from_name,
                     inode_id to_dir, const char *to_name, unsigned flags,
                     const struct new_inode *left);
