/* Little-endian integers without alignment. Being structs, they cannot be used unconverted. */
#pragma once

#include <endian.h>
#include <stdint.h>
#include <string.h>

#define DEFINE_LITTLE_ENDIAN(bits)                                                                 \
    typedef struct {                                                                               \
        uint8_t bytes[(bits) / 8];                                                                 \
    } le##bits;                                                                                    \
    static inline uint##bits##_t get##bits(le##bits stored)                                        \
    {                                                                                              \
        uint##bits##_t value;                                                                      \
        memcpy(&value, &stored, sizeof value);                                                     \
        return le##bits##toh(value);                                                               \
    }                                                                                              \
    static inline le##bits put##bits(uint##bits##_t value)                                         \
    {                                                                                              \
        le##bits stored;                                                                           \
        value = htole##bits(value);                                                                \
        memcpy(&stored, &value, sizeof stored);                                                    \
        return stored;                                                                             \
    }

DEFINE_LITTLE_ENDIAN(16)
DEFINE_LITTLE_ENDIAN(32)
DEFINE_LITTLE_ENDIAN(64)

static inline void add32(le32 *stored, int64_t change)
{
    *stored = put32(get32(*stored) + (uint32_t)change);
}

static inline void add64(le64 *stored, int64_t change)
{
    *stored = put64(get64(*stored) + (uint64_t)change);
}
