/*
 * Applies streams to a volume, which then has their snapshots, and the last as its live tree. They
 * are untrusted: what they build is a consistent image, or they are refused.
 */
#pragma once

#include "core/state.h"
#include "history/stream.h"

struct receiver;

/* Reads the start of the first stream, so that no image is touched or made for other input. */
int receive_open(struct stream_channel channel, struct observer observer,
                 struct receiver **receiver, struct error *error);

/* The compression level of the image that the stream is from. */
unsigned receive_zstd_level(const struct receiver *receiver);

/* The name of the snapshot that the stream starts from, or NULL if it is a whole one. */
const char *receive_base_name(const struct receiver *receiver);

/*
 * Applies streams until the input ends. The volume is in STORE_BATCH mode, with no other writer.
 * The caller commits, or after an error drops the batch.
 *
 * Returns -EPROTO for a bad stream, -ENOENT if the volume lacks its base, -EEXIST if it has its
 * snapshot or that name, and -ENOTEMPTY if changes would be lost.
 */
int receive_into(struct receiver *receiver, struct volume *volume, struct error *error);

void receive_close(struct receiver *receiver);
