/* Whether an image is one that a workload may leave behind. */
#pragma once

#include "tests/support/workload.h"

/* NULL if the image passes the checker and holds one of history[first..last]; or else what is
 * wrong. Changes nothing. */
const char *judge_image(const struct workload *work, struct memdev *image, size_t first,
                        size_t last);
