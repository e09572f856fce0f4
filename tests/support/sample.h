/* A small image with every kind of block, for tests that damage one. Aborts on any failure. */
#pragma once

#include "format/verify.h"
#include "tests/support/memdev.h"
#include "tests/support/must.h"
#include "volume/volume.h"

struct sample_options {
    unsigned files; /* in its largest directory */
    unsigned max_keys, zstd_level, hash_bits;
    unsigned format;
    bool packed;    /* with copies that share data, small files in one frame, and packed blocks */
    bool snapshots; /* "first" and "second", with changes after each */
};

struct memdev *sample_build(struct sample_options options);

struct volume *sample_open(struct memdev *disk, enum store_mode mode);

/* A block, or with type 0 a run of data. */
struct sample_part {
    struct block_id id;
    uint64_t addr, units;
};

typedef ARRAY(struct sample_part) sample_parts;

/* Everything that the image's trees and free map refer to, once each, by address. */
sample_parts sample_list(struct memdev *disk);

/* The first of those that is such a block. There must be one. */
struct sample_part sample_find(struct memdev *disk, enum block_type type, unsigned level);
