/* Between libarchive's ways of describing a file and ours. */
#pragma once

#include "archive/entry.h"
#include "base/error.h"

#include <archive.h>
#include <archive_entry.h>
#include <locale.h>

/*
 * libarchive converts names between the archive's encoding and the thread's locale. In UTF-8 there
 * is nothing to convert. If the system has no such locale, this gives "C". All threads share it,
 * and nobody frees it. Returns 0 without memory.
 */
locale_t convert_locale(void);

/* Keeps a new reader from normalising Unicode names. Call it in the locale above. */
void convert_keep_names(struct archive *reader);

/* pax writes -1.25 for a time that is -2 s and 750,000,000 ns, but libarchive takes the digits on
 * each side of the point for those two fields. */
struct timespec convert_time_from_pax(struct timespec time);
struct timespec convert_time_to_pax(struct timespec time);

/* For formats without ACLs. The group's bits are an ACL's mask, and can grant more than it does. */
mode_t convert_mode_without_acl(const struct entry *entry);

/* Says why an ACL is of no use anywhere, or `for_mount` in a mount. NULL for one that is fine, and
 * for other attributes. */
const char *convert_acl_flaw(const struct xattr *xattr, bool for_mount);

/* The length of an attribute's name as libarchive writes it in a tar. */
size_t convert_escaped_length(const char *name);

/* Both carry the extended attributes and the POSIX ACLs. */
int convert_xattrs_from(struct archive_entry *header, bool is_tar, xattr_list *xattrs,
                        struct error *error);
int convert_xattrs_to(struct archive_entry *header, const xattr_list *xattrs);
