/*
 * Joins writes that extend a file into few large ones, and has the host start writing them out.
 *
 * For a batch, whose data nobody counts on before the flush that commits it. The host's cost is
 * mostly per call, and it caches what came in large pieces in a form that is faster to read.
 *
 * Only bytes past all that was ever written start or lengthen a run, so the padding between two
 * writes is known to be zeros. A run that the host refuses is kept: it can still be read, and the
 * call that needed it out of the way fails. Safe in any thread.
 */
#pragma once

#include "store/hostfile.h"

struct combiner;

/* For a file that has `length` bytes. NULL if there is no memory. */
struct combiner *combiner_new(struct hostfile *file, uint64_t length);

/* Drops the run. Takes NULL. */
void combiner_free(struct combiner *combiner);

int combiner_write(struct combiner *combiner, const struct iovec *parts, int count,
                   uint64_t offset);
int combiner_read(struct combiner *combiner, void *buffer, size_t size, uint64_t offset);

/* Writes the run, if any of it lies in the range. */
int combiner_drain(struct combiner *combiner, uint64_t offset, uint64_t size);

/* After the file has been cut to `length`. */
void combiner_cut(struct combiner *combiner, uint64_t length);
