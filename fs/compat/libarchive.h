/* What differs between versions of libarchive, from 3.3 on. */
#pragma once

#include <archive.h>
#include <stdbool.h>

/* Since 3.4. Without it, the second does nothing. */
bool libarchive_reads_rar5(void);
int libarchive_support_rar5(struct archive *reader);

/* True for the methods of zip, besides storing and deflate, that it can decode. */
bool libarchive_reads_zip_method(unsigned method);

/* Makes a pax writer record each xattr as GNU tar does. Returns false if it also records each in a
 * form of its own, as it does before 3.4.1. */
bool libarchive_write_gnu_xattrs(struct archive *writer);

/* The longest name of an xattr, with its %XX escapes, that it reads back from that form. */
size_t libarchive_max_xattr_name(void);

/*
 * Before 3.6, the pax header of a sparse file of 8 GiB or more gives the file's size where that of
 * its data belongs, so that readers take later entries for that data. Pass the bytes of each write
 * that makes up such a header, from an unblocked writer, to have that record made a comment; the
 * ustar header after it is right.
 */
void libarchive_mend_sparse_header(char *bytes, size_t size);
