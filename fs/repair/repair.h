/* Repairs an image. */
#pragma once

#include "check/check.h"

/*
 * Checks a volume opened with STORE_REPAIR and, if it has problems, repairs them in one commit.
 * `result` describes the image as it was found. Afterwards the volume can only be abandoned.
 */
int repair_volume(struct volume *volume, const struct check_options *options,
                  struct check_result *result);
