/*
 * Directory entries, and the counts and back references that go with them. The functions change
 * the `struct inode`s they are given; the caller writes those.
 */
#pragma once

#include "inode/inode.h"
#include "inode/name.h"

struct dirent_place {
    uint64_t key;
    uint32_t inode; /* 0 if the name is free */
    mode_t type;
};

static inline struct dirent_place dirent_place_of(struct node_entry entry)
{
    const struct disk_dirent *dirent = entry.value;
    return (struct dirent_place){entry.key, get32(dirent->inode), (mode_t)dirent->type << 12};
}

/* Finds where a name is, or would go. */
int directory_find(struct store *store, struct inode *dir, struct name name,
                   struct dirent_place *place);

/* Reads the inode of an entry of directory `dir`, and checks that the two agree. */
int directory_target(struct volume *volume, inode_id dir, struct dirent_place place,
                     struct inode *inode);

/* Makes `name`, at the free `key`, a name of `inode`. */
int directory_attach(struct volume *volume, struct inode *dir, uint64_t key, struct name name,
                     struct inode *inode);

/* Takes the name at `key` away from `inode`. */
int directory_detach(struct volume *volume, struct inode *dir, uint64_t key, struct inode *inode);
