/*
 * Stores through mappings, which stay in the kernel's pages until it writes them back.
 *
 * There are two ways to ask for them. syncfs needs a path to the mount, which the daemon lacks
 * after a lazy unmount or when it was given /dev/fd/N. Having the kernel drop a file's pages always
 * works, but is the last resort: it empties the cache, and if the daemon is killed meanwhile, it
 * lingers until the connection is aborted.
 */
#pragma once

#include "mount/control.h"
#include "mount/daemon.h"

/* Call before the kernel gets pages of a file, by reading or by writing. */
int mappings_note_pages(const struct daemon *daemon, inode_id id);

/* Call around each write-back. */
void mappings_begin_writeback(void);
void mappings_end_writeback(void);

void mappings_count_writebacks(struct control_writebacks *count);

/* These wait for requests, so call them in a thread that serves none. */

/* Takes in all that programs have stored so far. */
void mappings_flush(const struct daemon *daemon);

/* The same, at least for one file from `offset` on. */
void mappings_flush_file(const struct daemon *daemon, inode_id id, uint64_t offset);
