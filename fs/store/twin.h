/*
 * A page that is changed in place, outside any commit, and so is kept twice. It starts with a sum
 * that covers the rest and the image's id. One copy is flushed before the other is written.
 */
#pragma once

#include "format/layout.h"
#include "store/device.h"

/* `first` is the number of the first copy's page. */

/* Reads the first copy that is whole. Returns -ENOENT if none is, or an error of the device.
 * `in_step` says if the other is the same, and may be NULL. */
int twin_read(struct device *device, unsigned first, uint64_t image, void *page, bool *in_step);

/* Sums the page, and writes and flushes both copies. */
int twin_write(struct device *device, unsigned first, uint64_t image, void *page);
