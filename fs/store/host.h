/* The device for an image on the host: a regular file or a block device. */
#pragma once

#include "store/device.h"
#include "store/lock.h"

/* Opens and locks an existing image; see lock.h. */
int host_open(const char *path, enum lock_access access, struct device **device,
              struct error *error);

/* Makes a device of a descriptor, and takes it over even on failure. Does not lock. */
int host_adopt(int fd, struct device **device);

/* The descriptor beneath a device from this module. */
int host_fd(const struct device *device);

/* True if replacing the file would take it away from readers on other machines. */
bool host_has_nfs_readers(const struct device *device);

/* Has closing end the lock, even if a child that was forked meanwhile still has the descriptor. */
void host_unlock_on_close(struct device *device);

/* Lets writes wait in memory until the next flush, if there is memory; see combiner.h. Call it
 * once, before threads share the device. */
void host_combine_writes(struct device *device);

/* In the child of a fork: closes the descriptors, so that the lock is the parent's alone. */
void host_forget(struct device *device);
