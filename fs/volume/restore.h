/* Receives into an image, and commits all or nothing. These return what receive_into does. */
#pragma once

#include "history/receive.h"
#include "volume/volume.h"

/* Takes over a volume in STORE_BATCH mode. */
int restore_and_close(struct receiver *receiver, struct volume *volume, struct error *error);

/* True if nothing has that name. */
bool restore_is_new(const char *path);

/* The file appears only when it is complete. It has the compression of the image that the stream
 * is from, and a UUID and a hash key of its own. */
int restore_new_image(struct receiver *receiver, const char *path, struct error *error);
