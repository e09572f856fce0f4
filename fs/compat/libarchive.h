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
 * its data belongs, so that readers take later entries for that data; the ustar header after it is
 * right. And GNU tar warns of each xattr in libarchive's own form.
 *
 * If the first returns true, pass the second each write that an unblocked writer makes for a
 * header. It turns those records into comments.
 */
bool libarchive_needs_pax_mended(void);
void libarchive_mend_pax(char *bytes, size_t size, bool is_sparse);
