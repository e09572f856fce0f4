/*
 * Turns a fuzzer's input into a hostile image.
 *
 * The first byte picks a sample image. The rest is a list of edits to its superblock, blocks and
 * data: set or adjust a field, copy bytes or a whole block from elsewhere, destroy a block. In the
 * fuzzers every checksum is one constant, so an edit is believed unless it changes a stored sum.
 * That is stronger than any forger: it allows pointers that form a cycle.
 *
 * To see what a failing input does, pass it to its fuzzer with FUZZ_TRACE=1 in the environment.
 */
#pragma once

#include "tests/support/findings.h"
#include "tests/support/sample.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

struct memdev *hostile_image(const uint8_t *data, size_t size);

/* Returns NULL if the image is refused, which must come with a message. */
struct volume *hostile_open(struct memdev *disk, enum store_mode mode);

/* A `report` for the checker; `context` is a size_t that counts the findings. */
void hostile_count(void *context, const struct finding *finding);

/* True if the image opens and the checker finds nothing, not even in a snapshot marked damaged. */
bool hostile_is_sound(struct memdev *disk);
