/* The command line of btreefs, which mount(8) also runs as mount.btreefs. */
#pragma once

#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>

struct options {
    const char *image;
    const char *point;    /* NULL if another program has made the mount, and passed /dev/fd/N */
    int channel;          /* that N */
    const char *snapshot; /* or NULL */
    bool foreground, read_only;
    bool dry_run;     /* mount -f */
    atomic_bool sync; /* a remount can change it */
    bool dirsync;
    bool no_xattrs, no_permissions;
    bool allow_other, allow_root, auto_unmount;
    bool compression_given, commit_given, uid_given, gid_given;
    uint32_t uid, gid; /* the daemon's own unless given */
    unsigned zstd_level;
    uint64_t commit_seconds, cache_bytes, poll_microseconds;
    char *fuse; /* the options that go on to libfuse */

    bool remount;
    unsigned long flags;      /* MS_RDONLY and the others that a remount can change */
    const char *fixed_option; /* one that it cannot, or NULL */
};

/* Exits on a wrong command line. */
void options_parse(struct options *options, int argc, char **argv);
