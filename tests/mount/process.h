/* Who the test's own process is, and which mounts it sees. */
#pragma once

#include <sys/types.h>

/* An ordinary user and group: those of as_user in functions.sh. */
#define USER 65534

/* Makes later system calls as this user and group; 0, 0 returns to root. */
void become(uid_t uid, gid_t gid);

/* Moves into a mount namespace of its own, with a /dev of its own in which anyone may use FUSE, and
 * with the programs in /usr/local/bin. */
void isolate(void);
