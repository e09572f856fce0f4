/*
 * The base of a branch: the other image, in which all lies that the branch has not changed.
 *
 * An address with BASE_BIT is in the base. A block that is read from there gets the bit on each of
 * its addresses, so it can be copied like any other. Nothing with the bit is ever counted, listed
 * as dead, moved or freed. The branch is an ordinary reader of its base, and has its hash key.
 *
 * history/branch.h finds the base, and makes sure that it is the right one.
 */
#pragma once

#include "store/store.h"

#include <limits.h>

struct base {
    struct store store; /* after opening, only its device is used, and that needs no lock */
    struct disk_base record;
    bool record_is_damaged; /* in one of its copies */
    char path[PATH_MAX];    /* where it was found */
};

/* Opens a candidate for reading, if it is a plain file that is an image with this id. `path` comes
 * from an untrusted image, so nothing else is opened, locked or described. */
int base_open(const char *path, uint64_t image, struct base **base, struct error *error);

/* Takes NULL. */
void base_close(struct base *base);

/* For a block of an image that is no branch: returns ERR_STRUCTURE if an address has BASE_BIT. */
int base_rule_out(struct disk_block *block);

/* Gives BASE_BIT to all addresses in a block from the base, or in a view. */
int base_adopt_block(struct disk_block *block);
void base_adopt_view(struct disk_view *view);

/* The addresses in the base end here, BASE_BIT included. */
uint64_t base_limit(const struct base *base);

int base_read(const struct store *branch, uint64_t addr, uint64_t offset, void *buffer,
              size_t size);

/* Writes the record into the branch. */
int base_save_record(struct store *branch);
