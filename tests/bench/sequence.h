/* Counting an image's commits from outside, while it is mounted. */
#ifndef BTREEFS_BENCH_SEQUENCE_H
#define BTREEFS_BENCH_SEQUENCE_H

#include <stdint.h>

/* The number of the last commit that was written to the image, flushed or not; 0 if `fd` is no
 * image. */
uint64_t sequence_read(int fd);

#endif
