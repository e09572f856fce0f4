/* A read-only device over the caller's function. */
#pragma once

#include "api/btreefs.h"
#include "store/device.h"

int reader_open(const struct btreefs_reader *reader, struct device **device);
