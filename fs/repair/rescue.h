/* Opens and repairs an image, also one that has lost its start or its end. */
#pragma once

#include "check/check.h"

/* Takes over `device`, also when it fails. A repair that fails leaves the length as it was. */
int rescue_device(struct device *device, uint64_t cache_bytes, const struct check_options *options,
                  struct check_result *result, struct error *error);
