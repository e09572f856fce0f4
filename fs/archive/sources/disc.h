/* The image of an optical disc (ECMA-119), which can hold its files in several trees. */
#pragma once

#include "archive/sources/unpack.h"
#include "format/endian.h"

#define DISC_SECTOR_BYTES 2048U

/* One name in a directory. Most numbers come twice, the second time big-endian. */
struct disc_record {
    uint8_t length, attribute_sectors;
    le32 sector, sector_again, size, size_again;
    struct {
        uint8_t year, month, day, hour, minute, second;
        int8_t quarter_hours; /* east of Greenwich */
    } time;
    uint8_t flags, unit_size, gap_size;
    le32 volume;
    uint8_t name_length; /* the name follows */
};

struct disc {
    /* The best one that import can read. */
    enum {
        DISC_PLAIN,
        DISC_JOLIET,
        DISC_ROCK_RIDGE,
    } tree;
    struct disc_record joliet_root;
    bool has_udf;
    uint64_t size;
};

bool disc_starts(const struct input *input);

/* Refuses a disc that has its real names in UDF alone. */
int disc_examine(struct unpack *unpack, struct disc *disc);

/* After its tree has been read: tells of what else it holds, and finishes the input. */
int disc_check_rest(struct unpack *unpack, const struct disc *disc);
