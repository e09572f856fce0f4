/* Ends the open generation: its blocks get their checksums, and never change again. */
#pragma once

#include "store/packer.h"

typedef ARRAY(struct buffer *) buffer_array;

/* Needs the lock, but lets readers in for most of the time. Lists the buffers that it has
 * marked as being written, also if it fails. After -ENOSPC the store is as it was. */
int seal_generation(struct store *store, buffer_array *sealed, struct packer *packer);
