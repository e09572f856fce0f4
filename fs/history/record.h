/*
 * Records: the steps that turn one tree into another, as bytes. emit.h writes them and apply.h
 * follows them, with a stream or a queue in between. docs/stream.md explains them field by field.
 *
 * They name nothing of how an image stores its trees: no address, birth or key.
 */
#pragma once

#include "format/layout.h"

/* Those from RECORD_INODE to RECORD_CLONE come in this order for each inode, but the last four may
 * be mixed. The body of one that has no struct is a name. */
enum record_kind {
    RECORD_BEGIN = 1,
    RECORD_END,
    RECORD_FREE,
    RECORD_INODE,
    RECORD_UNSET,
    RECORD_XATTR,
    RECORD_UNLINK,
    RECORD_LINK, /* a disk_dirent */
    RECORD_HOLE,
    RECORD_DATA,
    RECORD_FRAME,
    RECORD_SLICE,
    RECORD_CLONE,

    /* Never in a stream. Between images with one hash key, the first two spare working out links
     * again. */
    RECORD_NAMES = 128,
    RECORD_KEYED_LINK, /* the key, then a disk_dirent */
    RECORD_SPOILT,     /* a record_piece that could not be read, and must go on failing */
};

struct record_header {
    uint8_t kind;
    le32 size; /* of the body */
};

struct record_begin {
    le64 id, base_id; /* the latter is 0 for a whole snapshot */
    struct disk_time created;
    uint8_t zstd_level;
    uint8_t name_length;
    char names[]; /* the snapshot's, then the base's */
};

struct record_end {
    le32 inodes;
};

struct record_free {
    le32 number;
};

struct record_inode {
    le32 number;
    le16 mode;
    uint8_t emptied;
    le32 uid, gid, generation;
    le64 size;
    struct disk_time atime, mtime, ctime;
    uint8_t body[]; /* nothing, all of a small file, or a device's numbers */
};

struct record_names {
    le32 links, parent;
    le64 name_key;
};

struct record_xattr {
    uint8_t name_length;
    char name[]; /* and the value */
};

struct record_hole {
    le64 start, end;
};

/* A part of the file. It starts at a page and stays within a chunk. All of RECORD_DATA. */
struct record_piece {
    le64 offset;
    le32 length;
};

/* For RECORD_FRAME and RECORD_SLICE. */
struct record_slice {
    struct record_piece piece;
    le32 skip, hint;
    le32 stored; /* bytes of a new frame; 0 in a RECORD_SLICE */
    le64 frame;  /* counts from 1; 0 for a new frame that nothing else will use */
};

struct record_clone {
    struct record_piece piece;
    le32 tree; /* 0 for the one being built; else 1 in a stream, and a snapshot's id in a replay */
    le32 inode;
    le64 offset;
};

#define RECORD_BASE_TREE 1U
