/*
 * Guesses whether a process that lists a directory will also want its entries' attributes.
 *
 * Sending them makes a listing several times slower, and each one that is missing costs a request.
 * Nothing shows whether they were used; but a lookup shows that they were missed. So each lookup of
 * a file that was listed without them earns the process that listed it many entries with them. The
 * kernel's own guess lasts for one reply, which is of no use to du, since it lists first.
 *
 * Any thread may call these. A race only spoils a guess.
 */
#pragma once

#include "inode/id.h"

#include <stdbool.h>
#include <sys/types.h>

bool foresight_wants_attrs(pid_t process);
void foresight_note_listing(pid_t process, inode_id dir, unsigned entries, bool with_attrs);

/* For files that were found; a walk looks up directories in any case. */
void foresight_note_lookup(inode_id dir);
