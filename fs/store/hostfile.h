/*
 * Writing to a file so that a full host shows when space is reserved, and not later.
 *
 * That is what fallocate is for. A host without it, such as NFS before 4.2, may accept a write and
 * report a lack of space only at the next flush. There, reserving means writing zeros and flushing
 * them, with nothing else in flight, so that an error is known to be theirs.
 */
#pragma once

#include "base/util.h"

#include <pthread.h>
#include <sys/stat.h>
#include <sys/uio.h>

struct hostfile {
    int fd;
    pthread_rwlock_t in_flight; /* shared by writes and flushes */
    int flush_error;            /* one that reserving met; every later flush returns it */
    uint64_t sparse_end;        /* the file may have holes before this */
    bool no_unshare, no_fallocate, no_punch;
};

void hostfile_init(struct hostfile *file, int fd, const struct stat *status);

/* Leaves the descriptor open. */
void hostfile_destroy(struct hostfile *file);

/* These three may run in several threads at once. Quotas and size limits give -ENOSPC. */
int hostfile_read(const struct hostfile *file, void *buffer, size_t size, uint64_t offset);
int hostfile_write(struct hostfile *file, const struct iovec *parts, int count, uint64_t offset);
int hostfile_flush(struct hostfile *file);

/* `length` is the file's, and follows it also after an error. */
int hostfile_reserve(struct hostfile *file, uint64_t offset, uint64_t size, uint64_t *length);

/* Does nothing on a host that cannot punch holes, or could not reserve them again. */
int hostfile_punch(struct hostfile *file, uint64_t offset, uint64_t size);
