/* The `reserved` fields of the structs that a caller fills. */
#pragma once

#include "base/error.h"

static inline bool reserved_is_set(const uint64_t *words, size_t count)
{
    uint64_t any = 0;
    for (size_t i = 0; i < count; i++)
        any |= words[i];
    return any != 0;
}

#define RESERVED_IS_SET(given) reserved_is_set((given)->reserved, COUNT_OF((given)->reserved))

#define RESERVED_CHECK(given, error)                                                               \
    (RESERVED_IS_SET(given)                                                                        \
         ? ERROR_SET(error, -EINVAL, "the options were not zeroed, or are for a later version")    \
         : 0)
