/* Numbers for the names of users and groups. Apart, as <grp.h> and the store both have a `group`.
 */
#pragma once

#include <stdbool.h>
#include <stdint.h>

/* A name that is a number stands for itself. Returns false if the host does not know the name. */
bool accounts_find(const char *name, bool is_group, uint32_t *id);
