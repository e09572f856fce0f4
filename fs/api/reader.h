/* A read-only device over the caller's function. */
#pragma once

#include "api/btreefs.h"
#include "store/device.h"

int reader_open(const struct btreefs_reader *reader, struct device **device, struct error *error);

/* For messages. */
static inline const char *reader_name(const struct btreefs_reader *reader)
{
    return reader->name ? reader->name : "image";
}
