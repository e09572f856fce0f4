/* Whether a tar is whole. libarchive accepts one that just stops between two entries, and takes one
 * header that has been zeroed for the end. */
#pragma once

#include "archive/sources/input.h"

/* True for a volume of GNU tar's --multi-volume other than the first, which has no end marker. */
bool tar_is_later_volume(const struct input *input);

enum tar_ending {
    TAR_WHOLE,
    TAR_FOLLOWED, /* it is whole, and something follows it */
    TAR_UNMARKED, /* nothing but zeros follows the last entry, and less than a block of them */
    TAR_ZEROED,   /* one block of zeros is followed by more entries */
    TAR_BROKEN,   /* a header could not be read */
};

/* Finishes the input, and judges what follows the last entry from the offset `start` on. libarchive
 * has stopped at `end`, and `is_end` unless that was for an error. */
int tar_judge_ending(struct input *input, uint64_t start, uint64_t end, bool is_end,
                     enum tar_ending *ending);
