/* Sending, receiving and compacting in memory. Aborts on a failure that is not returned. */
#pragma once

#include "history/stream.h"
#include "tests/support/memdev.h"

struct tape {
    ARRAY(uint8_t) bytes;
    size_t at; /* the next to be read */
};

/* The first appends; the second starts again from the beginning. */
struct stream_channel tape_writing(struct tape *tape);
struct stream_channel tape_reading(struct tape *tape);

/* Appends a stream. `since` may be NULL. */
void tape_send(struct tape *tape, struct volume *volume, const char *since, const char *name);

/* Commits all of the tape's streams to the image on the device, or nothing. */
int tape_receive(struct tape *tape, struct device *device, struct error *error);

/* All of a short stream's records and data in one parcel, and back, with good checksums. */
void tape_unwrap(struct tape *tape, struct parcel *parcel);
void tape_wrap(struct tape *tape, struct parcel *parcel);

/* The digest of all that the image's trees hold. */
uint64_t image_digest(struct memdev *disk);

struct memdev *empty_image(struct volume_settings settings);

/* Replaces the image by a compacted copy, which must pass the checker. */
void compact_in_memory(struct memdev **disk);

uint64_t image_used_bytes(struct memdev *disk);
