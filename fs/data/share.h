/* Lets files refer to the same data. Format 2 only; see space/refcount.h. Within an operation. */
#pragma once

#include "data/extent.h"

/* Puts a new reference to an extent's data into a hole at `extent->page`, in a file that is not
 * inline. Leaves the size alone. */
int share_extent(struct volume *volume, struct inode *inode, const struct extent *extent);

/*
 * Makes bytes of `to` those of `from`, which may be the same struct if they do not overlap, and may
 * lengthen it. Does as much of `size` as can be shared, and as suits one operation; `done` is 0 if
 * the first bytes have to be copied instead. `size` must not pass the end of `from`.
 */
int share_range(struct volume *volume, struct inode *from, uint64_t from_offset, struct inode *to,
                uint64_t to_offset, uint64_t size, uint64_t *done);
