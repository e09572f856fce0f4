/* Numbers for the names of users and groups. It stands apart because <grp.h> and the store both
 * have a `struct group`. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

/* A name that is a number stands for itself. Returns false if the host does not know the name. */
bool accounts_find(const char *name, bool is_group, uint32_t *id);
