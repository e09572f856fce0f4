/* Mounting without privileges, in a user and a mount namespace. */
#pragma once

#include <stdbool.h>

/* True if the caller can mount neither by itself nor through a setuid fusermount3. */
bool userns_is_needed(void);

/*
 * Moves into a mount namespace of its own, in which it may mount. Its uid and gid stay as they are.
 * Programs that it runs get no privileges from this, unless it calls userns_pass_privilege first.
 */
int userns_enter(void);

/* Lets the next program that this process runs mount too. */
int userns_pass_privilege(void);
