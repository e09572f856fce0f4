/* What the subcommands of btreefsctl share. */
#pragma once

#include "api/btreefs.h"
#include "attr/attr.h"
#include "base/cli.h"
#include "base/mounts.h"
#include "ctl/command.h"

#include <stdlib.h>

/* Exits with a usage error unless between `least` and `most` operands follow the options. */
void ctl_expect_operands(const struct cli *cli, int argc, int least, int most, const char *names);

/* Reports "subject: cause" if `err` is not 0, and returns the exit code either way. */
int ctl_status(const char *subject, int err, const struct error *error);

/* These report their own failures. */

/* Also warns if the last commit may be lost, which opening for writing leaves no trace of. */
int ctl_open(const char *image, enum store_mode mode, struct volume **volume);

/* The same through the library, for reading; at a snapshot unless that is NULL. */
int ctl_open_image(const char *file, const char *snapshot, btreefs **image);

/* Also finds `path`. */
int ctl_open_at(const char *file, const char *snapshot, const char *path, bool follow,
                btreefs **image, struct attr *attr);

/* Unless `err` is 0, warns that a snapshot of `base` could not be marked for `branch`. */
void ctl_warn_unmarked(const char *base, const char *snapshot, const char *branch, int err);

/* Opens an image for reading, or that of a mount point, which commits first. */
int ctl_open_target_image(const char *target, struct volume **volume);

/* An image, or the root directory of a live mount. */
struct ctl_target {
    const char *name;
    struct volume *volume; /* NULL for a mount */
    int fd;                /* for the ioctls of mount/control.h */
};

/* An image that is mounted for writing is reached through its mount. */
int ctl_target_open(struct ctl_target *target, const char *name, enum store_mode mode);

/* Returns the error of the last commit, unreported. */
int ctl_target_close(struct ctl_target *target);

/* Sends an ioctl to a mount; returns 0 or a negative errno, unreported. */
int ctl_target_ask(const struct ctl_target *target, unsigned long command, void *payload);

struct time_text {
    char text[40];
};

/* "2031-05-04T12:00:00Z". */
struct time_text ctl_format_time(int64_t seconds);
