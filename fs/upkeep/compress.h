/*
 * Compresses the chunks of the backlog. It reads a chunk, compresses it with no lock, and stores
 * the result only if the chunk is still the same. If that fails, the chunk stays as it is.
 */
#pragma once

#include "core/state.h"

/* Does one chunk that is due at `now_ns`, and says if there was one. */
bool compress_next(struct volume *volume, uint64_t now_ns);

/* Does as many as the backlog has now, so that busy writers cannot keep it going for ever. */
void compress_all(struct volume *volume);

/* Does those that have bytes of this range of a file, due or not. */
void compress_range(struct volume *volume, uint32_t inode, uint64_t offset, uint64_t size);
