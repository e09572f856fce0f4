/* Makes a new image of a stream. */
#pragma once

#include "history/receive.h"
#include "volume/volume.h"

/* The file appears only when it is complete. It has the compression of the image that the stream
 * is from, and a UUID and a hash key of its own. Returns what receive_into does. */
int restore_new_image(struct receiver *receiver, const char *path, struct error *error);
