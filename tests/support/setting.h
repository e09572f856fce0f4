/* Lets the environment make a random test longer, or start it from another seed. */
#pragma once

#include "base/size.h"

#include <criterion/criterion.h>
#include <stdlib.h>

static inline uint64_t setting(const char *name, uint64_t fallback)
{
    const char *text = getenv(name);
    uint64_t value = fallback;
    cr_assert(!text || size_parse_number(text, 1, UINT32_MAX, &value) == 0, "%s is no number",
              name);
    return value;
}
