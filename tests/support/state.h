/*
 * All that a user can see of a volume, as plain arrays in memory: the live tree and the snapshots.
 * model.h changes a state as operations should; state_read gets one from a real volume.
 * Aborts if memory runs out.
 */
#pragma once

#include "volume/volume.h"

/* A directory entry and its inode, or an xattr and the digest of its value. */
struct state_name {
    char *text;
    uint64_t text_digest, value;
};

typedef ARRAY(struct state_name) state_names;

struct state_page {
    uint64_t index;
    struct shared_page *page;
};

struct state_file {
    struct {
        uint64_t mode; /* 0 if the inode is free */
        uint64_t links, uid, gid, device;
        uint64_t size;   /* 0 for a directory */
        uint64_t target; /* the digest of a symlink's */
        uint64_t parent; /* of a directory with a name, other than the root */
        struct timespec atime, mtime, ctime;
    } is;
    state_names entries, xattrs;
    ARRAY(struct state_page) pages; /* in order; none is all zeros */
    unsigned pins;
};

typedef ARRAY(struct state_file) state_tree; /* by inode number */

struct state_snapshot {
    char name[MAX_NAME + 1];
    state_tree tree;
    uint64_t digest; /* of the tree */
};

struct state {
    state_tree live;
    ARRAY(struct state_snapshot) snapshots; /* oldest first */
};

/* Reads everything that has a name. `state` must be zeroed, and be freed also after an error. */
int state_read(struct volume *volume, struct state *state);

/* Equal states have equal digests. Inodes without a name do not count. */
uint64_t state_digest(const struct state *state);

/* Prints where two states differ. */
void state_explain(const struct state *expected, const struct state *found);

void state_free(struct state *state);

/* Grows the tree to have this inode, which moves the others. */
struct state_file *tree_file(state_tree *tree, uint64_t inode);

/* Leaves out the inodes that have no name. */
state_tree tree_copy(const state_tree *tree);
uint64_t tree_digest(const state_tree *tree);
void tree_free(state_tree *tree);

/* `file` must be zeroed, and be cleared also after an error. */
int state_file_read(struct volume *volume, inode_id id, struct state_file *file);
uint64_t state_file_digest(const struct state_file *file);
void state_file_clear(struct state_file *file);

/* These leave the size alone. */
void contents_get(const struct state_file *file, uint64_t offset, uint8_t *bytes, size_t size);
void contents_put(struct state_file *file, uint64_t offset, const uint8_t *bytes, size_t size);
void contents_zero(struct state_file *file, uint64_t start, uint64_t end);

struct state_name *names_find(const state_names *names, const char *text);
void names_add(state_names *names, const char *text, uint64_t value);
void names_remove(state_names *names, const char *text);
