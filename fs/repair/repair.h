/* Repairs an image. */
#pragma once

#include "check/check.h"

/*
 * Checks a volume opened with STORE_REPAIR and, if it has problems, repairs them in one commit.
 * `result` describes the image as it was found. Afterwards the volume can only be abandoned.
 *
 * What lies below a lost block is freed, though a branch may reach it through its own copy of that
 * block. Where that could be, it gives ERR_BRANCHED unless told to break branches.
 */
int repair_volume(struct volume *volume, const struct check_options *options,
                  struct check_result *result);
